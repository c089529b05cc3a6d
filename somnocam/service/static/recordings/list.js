// The list of recordings. The service searches and sorts, so it stays quick with thousands.

import { address, request } from "../api.js";
import { $, element, reported } from "../page.js";
import { cancel, isSettled, progressOf, setbackOf } from "../progress.js";
import { sending } from "../upload.js";
import { CLOCKS, counted, spoken } from "../words.js";

const PAGE = 50;
const COLUMNS = { name: "Name", patient: "Patient", date: "Date", verdict: "Result", rate: "Events an hour", review: "Review", actions: "Open" };
const LABELLED = ["patient", "rate", "review"]; // on a narrow screen, where there are no columns

export class List {
  recordings = [];
  #query = { search: $("#search").value, order: "added", descending: true, limit: PAGE };
  #total = 0;
  #turn = 0;
  #rows = new Map();
  /** The ticked recordings by id. They stay ticked through another search. */
  #ticked = new Map();

  constructor(me) {
    this.me = me;
    const heading = ([name, title]) => {
      const sort = () => this.#ask({ order: name, descending: name === this.#query.order && !this.#query.descending });
      return element("th", { className: classOf(name) }, name === "actions" ? title : element("button", { onclick: sort }, title));
    };
    $("#columns").append(...Object.entries(COLUMNS).map(heading));
    $("#search").oninput = () => this.#ask({ search: $("#search").value.toWellFormed(), limit: PAGE });
    $("#more").onclick = () => this.#ask({ limit: this.#query.limit + 4 * PAGE });
  }

  /** One request runs at a time, and an answer to an earlier search is never shown. */
  async refresh() {
    if (this.#turn++) return;
    for (let asked = 0; asked !== this.#turn; ) {
      const query = this.#query;
      asked = this.#turn;
      try {
        const read = async (response) => [await response.json(), Number(response.headers.get("x-total-count"))];
        const answer = await request(`/recordings?${new URLSearchParams(query)}`, { as: read });
        if (query === this.#query) this.#draw(...answer);
        $("#trouble").textContent = "";
      } catch (problem) {
        $("#trouble").textContent = problem.message;
      }
    }
    this.#turn = 0;
  }

  #ask(changes) {
    this.#query = { ...this.#query, ...changes };
    this.refresh();
  }

  #draw(recordings, total) {
    const { search, order, descending } = this.#query;
    [this.recordings, this.#total] = [recordings, total];
    const shown = recordings.map((recording) => this.#rowOf(recording));
    this.#rows = new Map(recordings.map(({ id }, index) => [id, shown[index]]));
    const before = [...$("#rows").rows];
    if (shown.length !== before.length || shown.some((row, index) => row !== before[index])) $("#rows").replaceChildren(...shown);
    Object.keys(COLUMNS).forEach((name, index) => {
      $("#columns").cells[index].ariaSort = name !== order ? null : descending ? "descending" : "ascending";
    });
    $("#library").hidden = $("#below").hidden = !total;
    $("#nothing").hidden = total > 0;
    $("#nothing").textContent = search ? "No recording matches the search." : "There are no recordings yet.";
    $("#more").hidden = total === shown.length;
    this.#drawChoice();
  }

  /** The buttons act on the ticked recordings, or else on all that match the search. */
  #drawChoice() {
    const ticked = [...this.#ticked.values()];
    const { search } = this.#query;
    const query = ticked.length ? { recording: [...this.#ticked.keys()] } : search ? { search } : {};
    const isMixed = new Set(ticked.map(({ patient }) => patient.toLowerCase()).filter(Boolean)).size > 1;
    const shown = this.#total > this.recordings.length ? `The first ${this.recordings.length} of ` : "";
    $("#count").textContent = `${shown}${counted(this.#total, "recording")}. Tick one person's nights to make a page for their doctor.`;
    $("#for-a-lab").hidden = !this.me.is_owner || !this.#total;
    $("#for-a-lab").title = ticked.length ? "These cover the ticked recordings." : "These cover all that match the search.";
    $("#cohort").href = address("/cohort.html", query);
    $("#cohort-csv").href = address("/cohort.csv", query);
    $("#evaluate").href = address("/evaluation.html", query);
    $("#ticked").hidden = !ticked.length;
    $("#ticked span").textContent = `You have ticked ${counted(ticked.length, "night")}${isMixed ? " of different people" : ""}.`;
    Object.assign($("#trends"), { hidden: isMixed, href: address("/trends.html", query) });
  }

  /** Only cells that changed are replaced, so that progress does not take the focus off a button. */
  #rowOf(recording) {
    const row = this.#rows.get(recording.id) ?? element("tr", {}, ...Object.keys(COLUMNS).map(() => element("td")));
    const own = recording.reviewers.find(({ name }) => name === this.me.name);
    const cells = {
      name: this.#nameCell(recording),
      patient: [recording.patient || null],
      date: dateCell(recording),
      verdict: verdictCell(recording),
      rate: rateCell(recording),
      review: reviewCell(recording, own),
      actions: this.#actionsCell(recording, own),
    };
    Object.entries(cells).forEach(([name, children], index) => {
      const fresh = element("td", { className: classOf(name) }, ...children);
      if (LABELLED.includes(name)) fresh.dataset.label = COLUMNS[name];
      if (!fresh.isEqualNode(row.cells[index])) row.cells[index].replaceWith(fresh);
    });
    row.recording = recording;
    return row;
  }

  #nameCell(recording) {
    const { id, name, has_result, is_test_clip } = recording;
    const tick = element("input", { type: "checkbox", checked: this.#ticked.has(id), disabled: !has_result, ariaLabel: `Tick ${name}` });
    tick.onchange = () => {
      if (tick.checked) this.#ticked.set(id, this.#rows.get(id).recording);
      else this.#ticked.delete(id);
      this.#drawChoice();
    };
    const place = this.me.is_owner ? `/night/${id}` : has_result && `/review/${id}`;
    return [element("div", {}, tick, element("span", {}, place ? link(place, name) : name, is_test_clip && element("small", {}, "Test clip")))];
  }

  #actionsCell(recording, own) {
    const { id, state, has_result } = recording;
    const stop = async () => {
      await reported(() => cancel(this.#rows.get(id).recording));
      this.refresh();
    };
    const report = address(`/recordings/${id}/${own ? "review" : "files"}/report.html`);
    const isStoppable = this.me.is_owner && !isSettled(recording) && state !== "cancelling";
    const buttons = [
      has_result && link(report, "Report", "button"),
      has_result && link(`/review/${id}`, "Review", "button"),
      this.me.is_owner && state === "failed" && link(`/night/${id}`, "Put it right", "button"),
      isStoppable && element("button", { onclick: stop }, "Cancel"),
    ];
    return [element("div", { className: "row" }, ...buttons)];
  }
}

const classOf = (name) => (name === "rate" ? "number" : name);

/** Leaving this page would end its uploads, so while it has any, a link opens beside it. */
function link(href, words, className = "") {
  return element("a", { href, className, onclick: ({ currentTarget }) => void (currentTarget.target = sending.size ? "_blank" : "") }, words);
}

function dateCell({ date, time, clock, added }) {
  const day = date ?? element("span", { className: "muted" }, added && `added ${added.slice(0, 10)}`);
  return [day, time && element("small", {}, `${time.slice(0, 5)}, ${CLOCKS[clock]}`)];
}

function verdictCell(recording) {
  const { state, reason, verdict, usable_s, duration_s, unused, same_as } = recording;
  if (!verdict && state === "failed") return [element("b", { className: "concern" }, "Failed"), element("small", {}, reason)];
  if (!verdict) return progressOf(recording);
  return [
    element("span", { className: verdict.tone }, verdict.headline),
    ...verdict.doubts.map((doubt) => element("small", { className: "unsure" }, doubt)),
    same_as && element("small", { className: "unsure" }, `This is the same recording as ${same_as}, and counts once.`),
    element("small", {}, `${spoken(usable_s)} of ${spoken(duration_s)} could be used.`),
    unused && element("small", { className: "unsure" }, unused),
    setbackOf(recording) && element("small", { className: "concern" }, setbackOf(recording)),
    !isSettled(recording) && element("div", {}, ...progressOf(recording)),
  ];
}

// A person's figure comes first. The automatic one is then labelled as such.
function rateCell({ events_per_hour, technician_events_per_hour, reviewed_events_per_hour }) {
  const automatic = events_per_hour?.toFixed(1);
  const byPeople = [["technician", technician_events_per_hour], ["reviewed", reviewed_events_per_hour]];
  const [first, ...others] = byPeople.filter(([, rate]) => rate !== null).map(([label, rate]) => `${label} ${rate.toFixed(1)}`);
  return first ? [first, ...[...others, `automatic ${automatic ?? "–"}`].map((text) => element("small", {}, text))] : [automatic];
}

function reviewCell({ reviewers }, own) {
  const text = (review) => (review.finished ? "finished" : `${review.decided} of ${review.to_decide}`);
  const others = reviewers.filter((review) => review !== own);
  return [own && text(own), ...others.map((review) => element("small", {}, `${review.name}: ${text(review)}`))];
}
