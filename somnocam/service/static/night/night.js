// One recording's page: its verdict and what to do next, and all that can be corrected.

import { address, request } from "../api.js";
import { showAdditions } from "./additions.js";
import { askCorrections, showView } from "./bed.js";
import { installLab, showLab } from "./lab.js";
import { $, ask, element, onFilesChosen, pause, reported, switchTheme } from "../page.js";
import { cancel, isSettled, progressOf, setbackOf } from "../progress.js";
import { askQuestions } from "./questions.js";
import { upload, withPaths } from "../upload.js";
import { CLOCKS, counted, someNames } from "../words.js";

const id = location.pathname.split("/").at(-1);
const path = `/recordings/${id}`;
const MOST_NIGHTS = 400;
const WAITING = { uploading: "Uploading the files", cancelled: "The analysis was cancelled", failed: "This recording could not be analysed" };
const items = (lines) => lines.map((line) => element("li", {}, line));

/** What the parts of the page share. */
const night = {
  path,
  recording: null,
  study: null,
  refresh,
  analyse: async (changes) => {
    await request(`${path}/analysis`, { method: "POST", json: changes });
    await refresh();
    scrollTo(0, 0);
  },
  add: async (files, more) => {
    const { sent } = await upload(`${path}/upload`, withPaths(files), more, () => reported(refresh));
    scrollTo(0, 0);
    await sent;
  },
};
let turn = 0;

/** The forms are filled again only when something has changed, so that typing is not lost. */
async function refresh({ isForced = false } = {}) {
  const own = ++turn;
  const recording = await request(path);
  const settled = (each) => each && JSON.stringify({ ...each, step: null });
  const isNew = isForced || settled(recording) !== settled(night.recording);
  const study = isNew ? await request(`${path}/study`) : night.study;
  if (own !== turn) return;
  Object.assign(night, { recording, study });
  showVerdict(night);
  if (isNew) showDetails(night);
  $("#night").hidden = false;
}

function showVerdict({ recording, study }) {
  const { name, patient, date, time, clock, state, verdict } = recording;
  const isTest = recording.is_test_clip && verdict.grade === "no_result"; // a scoring may say more
  const hasResult = recording.has_result;
  const nights = [...new Set([id, ...study.same_patient])].slice(0, MOST_NIGHTS);
  document.title = `somnocam: ${name}`;
  $("#title").textContent = [patient, name, !name.includes(date) && date, time && `from ${time.slice(0, 5)} (${CLOCKS[clock]})`].filter(Boolean).join(" · ");
  $("#verdict").className = `panel ${hasResult ? verdict.tone : state === "failed" ? "concern" : "none"}`;
  $("#verdict h1").textContent = hasResult ? verdict.headline : (WAITING[state] ?? "Analysing the recording");
  $("#state").replaceChildren(...(isSettled(recording) ? [] : progressOf(recording).filter(Boolean)));
  $("#reason").textContent = hasResult ? (isTest ? "" : (study.reason ?? "")) : recording.reason;
  $("#setback").hidden = !setbackOf(recording);
  $("#setback p").textContent = setbackOf(recording);
  $("#doubts").replaceChildren(...items(hasResult ? verdict.doubts.filter((each) => !study.reason?.includes(each)) : []));
  $("#advice").replaceChildren(...(hasResult ? [element("b", {}, "What to do next: "), verdict.advice] : []));
  $("#changes").replaceChildren(...items(hasResult ? study.camera_changes : []));
  $("#doctor").hidden = $("#keeping").hidden = !hasResult || isTest;
  $("#doctor").textContent = `Make the page for your doctor${study.night_count > 1 ? ` (${counted(Math.min(study.night_count, MOST_NIGHTS), "night")})` : ""}`;
  $("#doctor").href = address("/trends.html", { recording: nights });
  $("#save-doctor").href = address("/trends.html", { recording: nights, save: true });
  Object.assign($("#next"), { hidden: !hasResult || !isTest, textContent: study.camera_changes.length ? "Check another clip" : "Add your nights" });
  const isReviewed = recording.reviewers.some((each) => each.name === "owner");
  Object.assign($("#report"), { hidden: !recording.has_result, href: address(`${path}/${isReviewed ? "review" : "files"}/report.html`) });
  Object.assign($("#review"), { hidden: !recording.has_result || isTest, href: `/review/${id}` });
  $("#cancel").hidden = isSettled(recording) || state === "cancelling";
  $("#retry").hidden = hasResult || !isSettled(recording);
}

function showDetails({ recording, study }) {
  const hasResult = recording.has_result;
  const notes = study.warnings.filter((each) => ![...study.camera_changes, ...(recording.verdict?.doubts ?? [])].includes(each));
  if (study.same_as) notes.unshift(`This is the same recording as ${study.same_as}, and counts once.`);
  const row = ([label, text]) => element("tr", {}, element("th", { scope: "row" }, label), element("td", {}, text));
  $("#findings").hidden = !hasResult;
  $("#figures tbody").replaceChildren(...study.figures.map(row));
  $("#notes").hidden = !notes.length || !isSettled(recording);
  $("#notes ul").replaceChildren(...items(notes));
  $("#more").hidden = !hasResult || !isSettled(recording) || recording.is_test_clip;
  $("#oximeter-offer").hidden = Boolean(study.roles.spo2) || study.files.some(({ use }) => use === "oximeter");
  $("#last").hidden = $("#correct").hidden = !isSettled(recording);
  if (hasResult) showView(night);
  showWhose(night);
  showAdditions(night);
  showLab(night);
}

function showWhose({ recording: { patient }, study: { overlapping } }) {
  $("#whose").hidden = !overlapping.length;
  $("#whose p").textContent = `${someNames(overlapping)} ${overlapping.length === 1 ? "was" : "were"} recorded at the same time, also under the name ${patient}. Until they have different names, this night goes on a page for the doctor by itself.`;
}

async function remove() {
  const { name, uploaded } = night.recording;
  const files = night.study.is_recorded ? "The video that somnocam recorded" : uploaded && "The files that you uploaded";
  $("#deleting h2").textContent = `Delete ${name}?`;
  $("#deleting p").textContent = files
    ? `${files}, the result and any reviews are deleted for good.`
    : "The result and any reviews are deleted for good. The video stays where it is.";
  if (!(await ask($("#deleting")))) return;
  await request(path, { method: "DELETE" });
  location.assign("/");
}

async function install() {
  const actions = {
    "#theme": switchTheme,
    "#again, #correct": () => askCorrections(night),
    "#dismiss": () => cancel(night.recording).then(() => refresh()),
    "#retry": () => night.analyse({}),
    "#cancel": async () => ((await cancel(night.recording)) ? location.assign("/") : refresh()),
    "#answer": async () => (await askQuestions(path)) && refresh({ isForced: true }),
    "#delete": remove,
  };
  for (const [selector, action] of Object.entries(actions)) {
    for (const button of document.querySelectorAll(selector)) button.onclick = () => reported(action);
  }
  onFilesChosen($("#choose-oximeter"), $("#oximeter"), (files) => night.add(files, { options: { uses: { [files[0].name]: "oximeter" } } }));
  await installLab(night);
}

try {
  const me = await request("/me");
  if (me.is_owner) await install().then(refresh);
  else location.replace(`/review/${id}`);
} catch (problem) {
  const parts = [element("h1", {}, "This recording cannot be opened"), problem.message];
  $("#night").replaceWith(element("main", { className: "panel narrow" }, ...parts));
}
while (night.recording) {
  await pause(700);
  if (!isSettled(night.recording)) await refresh().catch(() => {}); // it is asked again shortly
}
