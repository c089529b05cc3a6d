// The list of recordings.

import { ROOT, request } from "./api.js";
import { $, ask, element, pause, switchTheme, toast } from "./page.js";
import { chosenNight, droppedNights, sending, upload } from "./upload.js";
import { percent, spoken } from "./words.js";

const SETTLED = ["done", "failed", "cancelled"];
const TONES = ["none", "clear", "unsure", "concern"];
const own = (recording) => recording.reviewers.find(({ name }) => name === me.name);
const dateOf = (recording) => recording.start ?? recording.added;
const leadingRate = (r) => r.technician_events_per_hour ?? r.reviewed_events_per_hour ?? r.events_per_hour ?? -1;
const shareDone = (review) => (review.finished ? 2 : review.decided / (review.to_decide || 1));

const COLUMNS = [
  { title: "Name", cell: nameCell, order: (r) => r.name },
  { title: "Date", cell: dateCell, order: dateOf },
  { title: "Verdict", cell: verdictCell, order: (r) => TONES.indexOf(r.verdict?.tone) },
  { title: "Events an hour", cell: rateCell, order: leadingRate, className: "number" },
  { title: "Usable", cell: usableCell, order: (r) => r.usable_s ?? -1, className: "number" },
  { title: "Review", cell: reviewCell, order: (r) => (own(r) ? shareDone(own(r)) : -1) },
  { title: "", cell: actionsCell },
];

const me = await request("/me");
const sorting = { column: COLUMNS[1], sign: -1 };
const rows = new Map();
let recordings = [];

function nameCell({ id, name, has_result }) {
  if (!has_result) return [name];
  const tick = element("input", { type: "checkbox", value: id, ariaLabel: "In the trends", onchange: showTrends });
  return [tick, " ", element("a", { href: `/review/${id}` }, name)];
}

function showTrends() {
  const ticked = [...rows.values()].flatMap((row) => [...row.querySelectorAll(":checked")]);
  const query = new URLSearchParams(ticked.map(({ value }) => ["recording", value]));
  Object.assign($("#trends"), {
    hidden: !ticked.length,
    href: `${ROOT}/trends.html?${query}`,
    textContent: `Trends of ${ticked.length} night${ticked.length === 1 ? "" : "s"}`,
  });
}

function dateCell({ start, added }) {
  if (start) return [start.slice(0, 16).replace("T", " ")];
  return [element("span", { className: "muted" }, added && `added ${added.slice(0, 10)}`)];
}

function verdictCell({ id, state, step, reason, verdict }) {
  if (state === "done") return [element("span", { className: verdict.tone }, verdict.headline)];
  if (state === "failed") return [element("b", { className: "concern" }, "Failed"), element("small", {}, reason)];
  if (!step) return [{ queued: "Waiting its turn", cancelling: "Cancelling…", cancelled: "Cancelled" }[state]];
  const isIdle = state === "uploading" && !sending.has(id);
  return [
    element("progress", step.share === null ? {} : { value: step.share }),
    ` ${step.name} ${step.share === null ? "" : percent(step.share)}`,
    isIdle && element("small", {}, "If this has stopped, choose the same files again to carry on."),
    sending.get(id) && element("small", {}, "The connection is lost. It carries on when that is back."),
  ];
}

// A person's figure comes first. The automatic one is then labelled as such.
function rateCell({ events_per_hour, technician_events_per_hour, reviewed_events_per_hour }) {
  const automatic = events_per_hour?.toFixed(1) ?? "–";
  const byPeople = [["technician", technician_events_per_hour], ["reviewed", reviewed_events_per_hour]];
  const [first, ...others] = byPeople.filter(([, rate]) => rate !== null).map(([label, rate]) => `${label} ${rate.toFixed(1)}`);
  return first ? [first, ...[...others, `automatic ${automatic}`].map((text) => element("small", {}, text))] : [automatic];
}

function usableCell({ usable_s, duration_s }) {
  return usable_s === null ? ["–"] : [spoken(usable_s), element("small", {}, `of ${spoken(duration_s)}`)];
}

function reviewCell(recording) {
  const text = (review) => (review.finished ? "finished" : `${review.decided} of ${review.to_decide}`);
  const others = recording.reviewers.filter((review) => review !== own(recording));
  return [
    recording.has_result && text(own(recording) ?? { decided: 0, to_decide: recording.event_count }),
    ...others.map((review) => element("small", {}, `${review.name}: ${text(review)}`)),
  ];
}

function actionsCell(recording) {
  const { id, state, has_result } = recording;
  const button = (label, action) =>
    me.is_owner && element("button", { onclick: () => attempt(() => action(recording)) }, label);
  const report = own(recording) ? "review/report.html" : "files/report.html";
  const buttons = SETTLED.includes(state)
    ? [has_result && button("Questions", answer), button(state === "done" ? "Analyse again" : "Retry", analyseAgain), button("Delete", remove)]
    : [state !== "cancelling" && button("Cancel", cancel)];
  const link = element("a", { className: "button", href: `${ROOT}/recordings/${id}/${report}` }, "Report");
  return [element("div", { className: "row" }, has_result && link, ...buttons)];
}

function cancel({ id, state }) {
  return request(`/recordings/${id}${state === "uploading" ? "" : "/analysis"}`, { method: "DELETE" });
}

async function remove({ id, name, uploaded }) {
  $("#delete h2").textContent = `Delete ${name}?`;
  $("#delete p").textContent = uploaded
    ? "Its uploaded video, result, reviews, clips and stills are deleted for good."
    : "Its result, reviews, clips and stills are deleted for good. Its video stays where it is.";
  if (await ask($("#delete"))) await request(`/recordings/${id}`, { method: "DELETE" });
}

async function analyseAgain({ id, name, options }) {
  const fields = $("#again form").elements;
  $("#again h2").textContent = `Analyse ${name} again`;
  for (const [key, value] of Object.entries({ ...options, start: options.start?.slice(0, 19) })) {
    if (fields[key]) fields[key].value = value ?? "";
  }
  if (!(await ask($("#again")))) return;
  const json = {
    ...options,
    start: fields.start.value || null,
    bed: fields.bed.value ? fields.bed.value.split(",").map(Number) : null,
    head: fields.head.value || null,
    fps: Number(fields.fps.value) || null,
    offset: fields.offset.value ? Number(fields.offset.value) : null,
  };
  await request(`/recordings/${id}/analysis`, { method: "POST", json });
}

async function answer({ id, name }) {
  const path = `/recordings/${id}/questionnaire`;
  const { questions, answers, epworth } = await request(path);
  const choices = [["", "–"], ["true", "Yes"], ["false", "No"]];
  const line = ([key, words]) => {
    const select = element("select", { name: key }, ...choices.map(([value, text]) => element("option", { value }, text)));
    select.value = answers[key] ?? "";
    return element("label", {}, words, select);
  };
  $("#questions h2").textContent = `About the sleeper in ${name}`;
  $("#questions div").replaceChildren(...Object.entries(questions).map(line));
  const fields = $("#questions form").elements;
  fields.epworth.value = epworth ?? "";
  if (!(await ask($("#questions")))) return;
  const read = (key) => JSON.parse(fields[key].value || "null");
  const given = Object.fromEntries(Object.keys(questions).map((key) => [key, read(key)]));
  const total = fields.epworth.value ? Number(fields.epworth.value) : null;
  await request(path, { method: "PUT", json: { answers: given, epworth: total } });
}

async function attempt(action) {
  try {
    await action();
  } catch (problem) {
    toast(problem.message);
  }
  await refresh();
}

async function refresh() {
  try {
    recordings = await request("/recordings");
    $("#trouble").textContent = "";
    for (const id of rows.keys()) if (!recordings.some((each) => each.id === id)) rows.delete(id);
  } catch (problem) {
    $("#trouble").textContent = problem.message;
  }
  draw();
}

/** Only cells that changed are replaced, so that progress does not take the focus off a button. */
function rowOf(recording) {
  if (!rows.has(recording.id)) {
    rows.set(recording.id, element("tr", {}, ...COLUMNS.map(() => element("td"))));
  }
  const row = rows.get(recording.id);
  COLUMNS.forEach(({ cell, className = "" }, index) => {
    const fresh = element("td", { className }, ...cell(recording));
    const isStale = cell === actionsCell && row.dataset.options !== JSON.stringify(recording.options);
    if (isStale || !fresh.isEqualNode(row.cells[index])) row.cells[index].replaceWith(fresh);
  });
  row.dataset.options = JSON.stringify(recording.options);
  return row;
}

function draw() {
  const { column, sign } = sorting;
  const compare = (a, b) => (typeof a === "string" ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
  const words = $("#search").value.toLowerCase().split(/\s+/);
  const textOf = (row) => [...row.cells].slice(0, -1).map((cell) => cell.textContent).join(" ").toLowerCase();
  const shown = recordings
    .toSorted((a, b) => sign * compare(column.order(a), column.order(b)))
    .map(rowOf)
    .filter((row) => words.every((word) => textOf(row).includes(word)));
  const before = [...$("#rows").rows];
  if (shown.length !== before.length || shown.some((row, index) => row !== before[index])) {
    $("#rows").replaceChildren(...shown);
  }
  COLUMNS.forEach((each, index) => {
    $("#columns").cells[index].ariaSort = each !== column ? null : sign > 0 ? "ascending" : "descending";
  });
  showTrends();
  $("#nothing").hidden = shown.length > 0;
  $("#nothing").textContent = recordings.length
    ? "No recording matches the search."
    : "No recordings yet. Uploads appear here, and so do results that the command line writes to this folder.";
}

function sortBy(column) {
  Object.assign(sorting, { sign: column === sorting.column ? -sorting.sign : 1, column });
  draw();
}

function send(nights) {
  for (const night of nights) attempt(() => upload(night, refresh));
}

function acceptUploads() {
  $("#drop").hidden = false;
  for (const name of ["files", "folder"]) {
    const input = $(`#${name}`);
    $(`#choose-${name}`).onclick = () => input.click();
    input.onchange = () => {
      send([chosenNight(input.files)]);
      input.value = "";
    };
  }
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dropping", name === "dragover");
      if (name === "drop") attempt(async () => send(await droppedNights(event.dataTransfer)));
    });
  }
  addEventListener("beforeunload", (event) => sending.size && event.preventDefault());
}

$("#who").textContent = me.name;
$("#theme").onclick = switchTheme;
$("#search").oninput = draw;
$("#columns").append(
  ...COLUMNS.map((column) =>
    element(
      "th",
      { className: column.className ?? "" },
      column.order && element("button", { onclick: () => sortBy(column) }, column.title),
    ),
  ),
);
if (me.is_owner) acceptUploads();
for (;;) {
  await refresh();
  await pause(recordings.every(({ state }) => SETTLED.includes(state)) ? 4000 : 700);
}
