// The list of recordings. The service searches and sorts, so it stays quick with thousands.

import { apiUrl, request } from "../api.js";
import { dateCell, rateCell, reviewCell, verdictCell } from "./cells.js";
import { isStudy, noteStudies } from "../lab-tools.js";
import { $, element, withErrorToast } from "../page.js";
import { doctorsPageUrl } from "../people.js";
import { cancel, isSettled } from "../progress.js";
import { sending } from "../upload.js";
import { formatCount } from "../words.js";

const FIRST_ROWS = 50;
const MORE_ROWS = 200;
const COLUMNS = {
  name: "Name",
  patient: "Person",
  date: "Date",
  verdict: "Result",
  rate: "Events an hour",
  review: "Review",
  actions: "Open",
};
// On a narrow screen there are no columns, so these cells carry their own labels.
const LABELLED_COLUMNS = ["patient", "rate", "review"];

/** The table of recordings, with its search and the buttons that act on several of them. */
export class RecordingList {
  recordings = [];
  #me;
  #query = { search: $("#search").value, order: "added", descending: true, limit: FIRST_ROWS };
  #total = 0;
  #loading = null;
  #isStale = false;
  /** The table's rows by id. Each has its latest `recording`. */
  #rows = new Map();
  /** The ticked recordings by id. They stay ticked through another search. */
  #ticked = new Map();

  constructor(me) {
    this.#me = me;
    $("#columns").append(...Object.keys(COLUMNS).map((column) => this.#heading(column)));
    $("#search").oninput = () =>
      this.#changeQuery({ search: $("#search").value.toWellFormed(), limit: FIRST_ROWS });
    $("#more").onclick = () => this.#changeQuery({ limit: this.#query.limit + MORE_ROWS });
  }

  /** Loads and draws the list. One request runs at a time, and a call meanwhile causes another. */
  refresh() {
    this.#isStale = true;
    this.#loading ??= this.#loadUntilFresh();
    return this.#loading;
  }

  /** Brings the recording that was added last into view, whatever the search and the order were. */
  async showLatest() {
    $("#search").value = "";
    await this.#changeQuery({ search: "", order: "added", descending: true });
    $("#rows tr")?.scrollIntoView({ block: "center" });
  }

  async #loadUntilFresh() {
    while (this.#isStale) {
      this.#isStale = false;
      await this.#load();
    }
    this.#loading = null;
  }

  async #load() {
    const query = this.#query;
    try {
      const { recordings, total } = await request(`/recordings?${new URLSearchParams(query)}`, {
        as: readPage,
      });
      // An answer to an earlier search is never shown.
      if (query !== this.#query) return;
      this.#draw(recordings, total);
      this.#noteStudies();
      await this.#updateTicked();
      $("#trouble").textContent = "";
    } catch (problem) {
      $("#trouble").textContent = problem.message;
    }
  }

  /** Only the whole list can show that there is no study. */
  #noteStudies() {
    const hasStudy = this.recordings.some(isStudy);
    const isWhole = !this.#query.search && this.recordings.length === this.#total;
    if (hasStudy || isWhole) noteStudies(hasStudy);
  }

  /** Follows the ticked recordings, which may have been renamed or deleted on another page. */
  async #updateTicked() {
    for (const id of [...this.#ticked.keys()]) {
      const recording = this.#rows.get(id)?.recording ?? (await findRecording(id));
      if (!recording || !isNight(recording)) this.#ticked.delete(id);
      else if (this.#ticked.has(id)) this.#ticked.set(id, recording);
    }
    this.#drawSelection();
  }

  #changeQuery(changes) {
    this.#query = { ...this.#query, ...changes };
    return this.refresh();
  }

  #heading(column) {
    const sort = () => {
      const descending = column === this.#query.order && !this.#query.descending;
      this.#changeQuery({ order: column, descending });
    };
    const title = COLUMNS[column];
    const content = column === "actions" ? title : element("button", { onclick: sort }, title);
    return element("th", { className: classOf(column) }, content);
  }

  #draw(recordings, total) {
    const { search, order, descending } = this.#query;
    this.recordings = recordings;
    this.#total = total;
    const rows = recordings.map((recording) => this.#updateRow(recording));
    this.#rows = new Map(rows.map((row) => [row.recording.id, row]));
    const before = $("#rows").rows;
    const isSameOrder =
      rows.length === before.length && rows.every((row, index) => row === before[index]);
    if (!isSameOrder) $("#rows").replaceChildren(...rows);
    const direction = descending ? "descending" : "ascending";
    Object.keys(COLUMNS).forEach((column, index) => {
      $("#columns").cells[index].ariaSort = column === order ? direction : null;
    });
    $("#library").hidden = !total;
    $("#below").hidden = !total;
    $("#nothing").hidden = total > 0;
    $("#nothing").textContent = search
      ? "No recording matches the search."
      : "There are no recordings yet.";
    $("#more").hidden = total === rows.length;
    this.#drawSelection();
  }

  /** Returns the query for what the buttons act on: the ticked recordings, or else all that match. */
  #selectionQuery() {
    if (this.#ticked.size) return { recording: [...this.#ticked.keys()] };
    const { search } = this.#query;
    return search ? { search } : {};
  }

  #drawSelection() {
    const ticked = [...this.#ticked.values()];
    const query = this.#selectionQuery();
    const patients = new Set(ticked.map(({ patient }) => patient.toLowerCase()).filter(Boolean));
    const isMixed = patients.size > 1;
    const shown =
      this.#total > this.recordings.length ? `The first ${this.recordings.length} of ` : "";
    const total = formatCount(this.#total, "recording");
    $("#count").textContent =
      `${shown}${total}. Tick one person's nights to make a page for their doctor.`;
    $("#for-a-lab").hidden = !this.#me.is_owner || !this.#total;
    $("#for-a-lab").title = ticked.length
      ? "These cover the ticked recordings."
      : "These cover all that match the search.";
    $("#cohort").href = apiUrl("/cohort.html", query);
    $("#cohort-csv").href = apiUrl("/cohort.csv", query);
    $("#evaluate").href = apiUrl("/evaluation.html", query);
    $("#evaluation-tables").href = apiUrl("/evaluation.zip", query);
    $("#ticked").hidden = !ticked.length;
    const whose = isMixed ? " of different people, who cannot share a page" : "";
    $("#ticked span").textContent =
      `You have ticked ${formatCount(ticked.length, "night")}${whose}.`;
    $("#trends").hidden = isMixed;
    $("#trends").href = doctorsPageUrl([...this.#ticked.keys()]);
  }

  /** Returns a recording's row. Only changed cells are replaced, so that a button keeps the focus. */
  #updateRow(recording) {
    const row = this.#rows.get(recording.id) ?? emptyRow();
    const ownReview = recording.reviewers.find(({ name }) => name === this.#me.name);
    const cells = {
      name: this.#nameCell(recording),
      patient: [recording.patient || null],
      date: dateCell(recording),
      verdict: verdictCell(recording),
      rate: rateCell(recording),
      review: reviewCell(recording, ownReview),
      actions: this.#actionsCell(recording),
    };
    Object.entries(cells).forEach(([column, children], index) => {
      const cell = element("td", { className: classOf(column) }, ...children);
      if (LABELLED_COLUMNS.includes(column)) cell.dataset.label = COLUMNS[column];
      if (!cell.isEqualNode(row.cells[index])) row.cells[index].replaceWith(cell);
    });
    row.recording = recording;
    return row;
  }

  #nameCell(recording) {
    const { id, name, has_result, is_test_clip, tags } = recording;
    const tick = element("input", {
      type: "checkbox",
      checked: this.#ticked.has(id),
      disabled: !isNight(recording),
      ariaLabel: `Tick ${name}`,
    });
    tick.onchange = () => {
      if (tick.checked) this.#ticked.set(id, this.#rows.get(id).recording);
      else this.#ticked.delete(id);
      this.#drawSelection();
    };
    let title = name;
    if (this.#me.is_owner) title = link(`/night/${id}`, name);
    else if (has_result) title = link(`/review/${id}`, name);
    const kind = is_test_clip && element("small", {}, "Test clip");
    const marks = tags.map((tag) => element("span", { className: "tag" }, tag));
    const tagList = tags.length > 0 && element("span", { className: "tags" }, ...marks);
    return [element("div", {}, tick, element("span", {}, title, kind, tagList))];
  }

  #actionsCell(recording) {
    const { id, state, has_result } = recording;
    const stop = async () => {
      await withErrorToast(() => cancel(this.#rows.get(id).recording));
      this.refresh();
    };
    const report = apiUrl(`/recordings/${id}/files/report.html`);
    const isStoppable = this.#me.is_owner && !isSettled(recording) && state !== "cancelling";
    const buttons = [
      has_result && link(report, "Report", "button"),
      has_result && link(`/review/${id}`, "Review", "button lab-only"),
      this.#me.is_owner && state === "failed" && link(`/night/${id}`, "Put it right", "button"),
      isStoppable && element("button", { onclick: stop }, "Cancel"),
    ];
    return [element("div", { className: "row" }, ...buttons)];
  }
}

const isNight = ({ has_result, is_test_clip }) => has_result && !is_test_clip;

/** Resolves to a recording, or to null if it has been deleted. */
async function findRecording(id) {
  try {
    return await request(`/recordings/${id}`);
  } catch (problem) {
    if (problem.status === 404) return null;
    throw problem;
  }
}

async function readPage(response) {
  return {
    recordings: await response.json(),
    total: Number(response.headers.get("x-total-count")),
  };
}

function classOf(column) {
  if (column === "review") return "review lab-only";
  return column === "rate" ? "number" : column;
}

function emptyRow() {
  const cells = Object.keys(COLUMNS).map(() => element("td"));
  return element("tr", {}, ...cells);
}

/** Returns a link. Leaving this page would end its uploads, so while it has any, it opens beside it. */
function link(href, words, className = "") {
  const anchor = element("a", { href, className }, words);
  anchor.onclick = () => {
    anchor.target = sending.size ? "_blank" : "";
  };
  return anchor;
}
