// The parts of the review page that are text: the index, the list, and the selected event.

import { apiUrl } from "../api.js";
import { explainItem } from "./explanations.js";
import { $, element } from "../page.js";
import {
  STATUSES,
  nameOf,
  nameOfItem,
  formatCount,
  formatPercent,
  formatDuration,
} from "../words.js";

const rate = (value) => value?.toFixed(1) ?? "none";
const OWN_STATES = ["in_progress", "finished"];
const rows = new Map();

export function showIndex({ night, marks }) {
  const { totals, in_use: inUse, annotator } = marks;
  const muted = (text) => element("span", { className: "muted" }, text);
  const isOwnInUse = !inUse || (inUse.by.includes(annotator) && OWN_STATES.includes(inUse.state));
  $("#index").replaceChildren(
    muted("Events an hour: "),
    element("b", { id: "reviewed-rate" }, rate(totals.events_per_hour)),
    muted(` ${basisOf(marks)}${caveatOf(totals)}, `),
    muted(`${rate(night.summary.respiratory.events_per_hour)} automatic`),
    isOwnInUse
      ? ""
      : element("small", { id: "in-use" }, `In use: ${rate(inUse.events_per_hour)}, ${inUse.name}`),
  );
  $("#index").title = totals.reason ?? "";
  $("#progress").textContent = `${totals.decided} of ${totals.to_decide} done`;
  const title = inUse ? `It gives the ${inUse.name}.` : "It gives the automatic events.";
  Object.assign($("#report"), { href: apiUrl(`${marks.path}/review/report.html`), title });
  Object.assign($("#download"), { href: apiUrl(`${marks.path}/review/events.csv`), title });
}

function basisOf({ isEmpty, finished, undecided }) {
  if (isEmpty && !finished) return "as listed";
  return undecided.length ? "by your review so far" : "by your review";
}

function caveatOf({ status, band }) {
  if (status === "ok") return "";
  return band ? " (provisional)" : " (too little signal)";
}

/** Rows are kept until what they say changes, so that a key press redraws only one or two. */
export function showList(controller, onVisit) {
  const { listed, selected, agreement } = controller;
  const list = $("#list");
  const shown = listed.map((item) => {
    const cells = (agreement ? differenceCells : eventCells)(item, controller);
    const content = JSON.stringify(cells);
    if (!rows.has(item.key)) rows.set(item.key, element("li", { role: "option" }));
    const row = rows.get(item.key);
    if (row.content !== content) {
      row.replaceChildren(
        ...cells.map(([text, className = ""]) => element("span", { className }, text)),
      );
      Object.assign(row, { content, className: item.status });
    }
    row.onclick = () => onVisit(item);
    return row;
  });
  if (
    shown.length !== list.children.length ||
    shown.some((row, index) => row !== list.children[index])
  ) {
    list.replaceChildren();
    for (const row of shown) list.append(row);
  }
  const before = $("#list [aria-selected]");
  const now = rows.get(selected?.key);
  if (before !== now) {
    before?.removeAttribute("aria-selected");
    now?.setAttribute("aria-selected", "true");
    now?.scrollIntoView({ block: "center" });
  }
  list.hidden = !shown.length;
  list.className = agreement ? "differences" : "";
  $("#list-empty").hidden = shown.length > 0;
  $("#list-empty").textContent = whyEmpty(controller);
  $("#family").value = controller.family;
  $("#status").value = controller.state;
}

export function showSelected({ selected: item, night, marks, agreement }) {
  if (!item) {
    const hint = marks.finished
      ? "This review is finished. V reopens it."
      : "↓ goes to the next event, and ? lists the keys.";
    return $("#about").replaceChildren(
      element("b", {}, "No event is selected"),
      element("small", {}, hint),
    );
  }
  const whyNotCounted = (!agreement && marks.whyNotCounted(item)) || "";
  $("#about").replaceChildren(
    element(
      "span",
      {},
      element("b", {}, nameOfItem(item)),
      `, ${item.duration_s.toFixed(1)} s at ${night.clock(item.onset_s)} · ${statusOf(item)}`,
      whyNotCounted && element("b", { id: "not-counted" }, ` · Not counted. ${whyNotCounted}`),
      ...notesOf(item).map((note) => ` · “${note}”`),
    ),
    element("small", {}, explainItem(item, night, marks)),
  );
}

export function showComparison(controller, onSettle) {
  const { agreement } = controller;
  $("#comparison").hidden = $("#settling").hidden = !agreement;
  $("#filters").hidden = $("#deciding").hidden = Boolean(agreement);
  if (!agreement) return;
  const { totals, pairs, differences, settled_totals: settled, not_compared } = agreement;
  const rates = Object.entries(totals).map(([name, own]) => `${name} ${rate(own.events_per_hour)}`);
  const left = differences.filter((each) => !each.settled).length;
  $("#comparison").replaceChildren(
    ...pairs.map((pair) =>
      element(
        "p",
        {},
        element("b", {}, pair.annotators.join(" and ")),
        ` gave the same verdict on ${formatPercent(pair.same_verdict)} of ${pair.judged} events (kappa ${pair.kappa?.toFixed(2) ?? "–"}),`,
        ` and the same type to ${formatPercent(pair.same_type)}. Event F1 is ${pair.f1?.toFixed(2) ?? "–"}.`,
      ),
    ),
    element(
      "p",
      {},
      not_compared ? `Somebody left ${formatCount(not_compared, "event")} undecided. ` : "",
      `Events an hour: ${rates.join(", ")}. `,
      element(
        "b",
        {},
        settled ? `Settled: ${rate(settled.events_per_hour)}.` : `${left} to settle.`,
      ),
    ),
  );
  $("#settling").replaceChildren(
    ...Object.keys(totals).map((name, index) =>
      element(
        "button",
        { onclick: () => onSettle(index) },
        `Take ${name}'s `,
        element("kbd", {}, index + 1),
      ),
    ),
  );
}

function eventCells(item, { night, marks }) {
  const isLeftOut = Boolean(marks.whyNotCounted(item));
  const [symbol] = STATUSES[item.status];
  return [
    [night.clock(item.onset_s)],
    [nameOfItem(item), isLeftOut ? "type uncounted" : "type"],
    [formatDuration(item.duration_s), "number"],
    [item.detected?.confidence.toFixed(2) ?? "", "number muted"],
    [isLeftOut ? `${symbol} Not counted` : STATUSES[item.status], "status"],
    [item.note, "muted"],
  ];
}

/** Versions of one type differ in their edges, so each then says when it starts. */
function differenceCells(line, { night }) {
  const kept = Object.values(line.versions).filter((item) => item && item.status !== "rejected");
  const differsInEdges = new Set(kept.map(({ type }) => type)).size < kept.length;
  const said = (item) => {
    if (!item) return "nothing";
    if (item.status === "pending") return "undecided";
    if (item.status === "rejected") return "rejected";
    const start = differsInEdges ? ` from ${night.clock(item.onset_s)}` : "";
    const length = differsInEdges ? `${item.duration_s.toFixed(1)} s` : formatDuration(item.duration_s);
    return `${nameOf(item.type).toLowerCase()}, ${length}${start}`;
  };
  const sides = Object.entries(line.versions).map(([name, item]) => `${name}: ${said(item)}`);
  return [[night.clock(line.onset_s)], [sides.join(" · ")], [statusOf(line), "status"]];
}

/** A settled difference says whose version stands. */
function statusOf({ status, chosen }) {
  return chosen?.length ? `✓ ${chosen.join(" and ")}'s` : STATUSES[status];
}

/** A difference has each annotator's note. */
function notesOf({ note, versions }) {
  const notes = versions ? Object.values(versions).map((item) => item?.note) : [note];
  return [...new Set(notes.filter(Boolean))];
}

function whyEmpty({ agreement, family, state, night }) {
  if (agreement?.not_compared) return "There is no difference among the events that all decided.";
  if (agreement) return "The reviews agree throughout.";
  if (family !== "respiratory" || state !== "any") return "Nothing passes these filters.";
  const { status, reason } = night.summary.osa;
  return status === "insufficient_data"
    ? `No breathing events were found, but that says nothing about the night. ${reason}`
    : "No breathing events were found. Page through with Shift →, and add any that was missed with S and E.";
}
