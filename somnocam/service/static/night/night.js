// One recording's page: its verdict and what to do next, and all that can be corrected.

import { apiUrl, request } from "../api.js";
import { showAdditions } from "./additions.js";
import { installAwake, showAwake } from "./awake.js";
import { askCorrections, showView } from "./bed.js";
import { installLab, showLab } from "./lab.js";
import { installLabTools } from "../lab-tools.js";
import {
  $,
  element,
  onFilesChosen,
  pause,
  submitDialog,
  switchTheme,
  withErrorToast,
} from "../page.js";
import { doctorsPageUrl, nightsOnPage } from "../people.js";
import { installPerson, showPerson } from "./person.js";
import { cancel, isSettled, progressOf, setbackOf } from "../progress.js";
import { askQuestions, offerQuestions } from "./questions.js";
import { isChangingSide, showSides } from "./side.js";
import { installSigning, showSigning } from "./signing.js";
import { installTags, showTags } from "./tags.js";
import { upload, withPaths } from "../upload.js";
import { showWatch } from "./watch.js";
import { CLOCKS, describeStart, formatCount } from "../words.js";

const id = location.pathname.split("/").at(-1);
const path = `/recordings/${id}`;
const WAITING = {
  uploading: "Uploading the files",
  cancelled: "The analysis was cancelled",
  failed: "This recording could not be analysed",
};
const listItems = (lines) => lines.map((line) => element("li", {}, line));

/** What the parts of the page share. */
const night = {
  path,
  recording: null,
  study: null,
  people: [],
  refresh,
  analyse: async (changes) => {
    await request(`${path}/analysis`, { method: "POST", json: changes });
    await refresh({ isForced: true });
    scrollTo(0, 0);
  },
  add: async (files, more) => {
    const { sent } = await upload(`${path}/upload`, withPaths(files), more, () =>
      withErrorToast(refresh),
    );
    scrollTo(0, 0);
    withErrorToast(() => sent);
  },
};
let latestRefresh = 0;

/** Load the recording again. The forms are filled only on a change, so that typing is not lost. */
async function refresh({ isForced = false } = {}) {
  const thisRefresh = ++latestRefresh;
  const recording = await request(path);
  const withoutStep = (each) => each && JSON.stringify({ ...each, step: null });
  const isNew = isForced || withoutStep(recording) !== withoutStep(night.recording);
  const study = isNew ? await request(`${path}/study`) : night.study;
  const people = isNew ? await request("/people") : night.people;
  if (thisRefresh !== latestRefresh) return;
  Object.assign(night, { recording, study, people });
  showTitle(night);
  showConflicts(night);
  showVerdict(night);
  showLinks(night);
  if (isNew) showDetails(night);
  $("#night").hidden = false;
}

/** Whether it only checks the camera. A short clip with a scoring may say more. */
const isCameraTest = (recording) =>
  recording.is_test_clip && recording.verdict.grade === "no_result";

/** Whether an oximeter's file is all that it has. */
const isOximeterAlone = ({ files }) =>
  files.some(({ use }) => use === "oximeter") &&
  !files.some(({ use }) => use === "video" || use === "psg");

function showTitle({ recording, study }) {
  const { name, patient, date, time, clock } = recording;
  const whoseClock = CLOCKS[isOximeterAlone(study) ? "oximeter" : clock];
  const start = time && `from ${describeStart(recording)} (${whoseClock})`;
  const parts = [patient, name, !name.includes(date) && date, start];
  document.title = `somnocam: ${name}`;
  $("#title").textContent = parts.filter(Boolean).join(" · ");
}

/** Name what may be another patient's, or has changed, before any figure is read. */
function showConflicts({ recording, study }) {
  $("#conflicts").hidden = !study.conflicts.length;
  $("#conflicts ul").replaceChildren(...listItems(study.conflicts));
  $("#read-changed").hidden = !study.may_read_changed_files || !isSettled(recording);
}

/** Whether there is a result to show. One of another side may be the partner's. */
const showsResult = (night) => night.recording.has_result && !isChangingSide(night);

function showVerdict(night) {
  const { recording, study } = night;
  const { state, verdict } = recording;
  const progress = isSettled(recording) ? [] : progressOf(recording).filter(Boolean);
  $("#state").replaceChildren(...progress);
  $("#setback").hidden = !setbackOf(recording);
  $("#setback p").textContent = setbackOf(recording);
  if (!showsResult(night)) {
    $("#verdict").className = `panel ${state === "failed" ? "concern" : "none"}`;
    $("#verdict h1").textContent = WAITING[state] ?? "Analysing the recording";
    $("#reason").textContent = recording.reason;
    for (const selector of ["#doubts", "#advice", "#changes"]) $(selector).replaceChildren();
    return;
  }
  // A doubt about the camera stands among the changes, which have the likely cause first.
  const isSaidElsewhere = (each) =>
    study.reason?.includes(each) || [...study.camera_changes, ...study.conflicts].includes(each);
  const doubts = verdict.doubts.filter((each) => !isSaidElsewhere(each));
  $("#verdict").className = `panel ${verdict.tone}`;
  $("#verdict h1").textContent = verdict.headline;
  const needsNoReason = isCameraTest(recording) || study.is_unmeasured;
  $("#reason").textContent = needsNoReason ? "" : (study.reason ?? "");
  $("#doubts").replaceChildren(...listItems(doubts));
  $("#advice").replaceChildren(element("b", {}, "What to do next: "), verdict.advice);
  $("#changes").replaceChildren(...listItems(study.camera_changes));
}

/** Show the links and buttons that lead on from the verdict. */
function showLinks(night) {
  const { recording, study } = night;
  const hasResult = showsResult(night);
  const isMeasured = hasResult && !study.is_unmeasured;
  const isNight = isMeasured && !isCameraTest(recording);
  const nights = [...new Set([id, ...study.same_patient])];
  const nightCount = nightsOnPage(study.night_count);
  const countInBrackets = nightCount > 1 ? ` (${formatCount(nightCount, "night")})` : "";
  $("#keeping").hidden = !isNight || study.is_study;
  $("#doctor").classList.toggle("primary", !study.is_study);
  $("#report").classList.toggle("primary", study.is_study);
  $("#doctor").hidden = !isNight;
  $("#doctor").textContent = `Make the page for your doctor${countInBrackets}`;
  $("#doctor").href = doctorsPageUrl(nights);
  $("#save-doctor").href = doctorsPageUrl(nights, { save: true });
  $("#next").hidden = !isMeasured || isNight;
  $("#next").textContent = study.camera_changes.length ? "Check another clip" : "Add your nights";
  $("#report").hidden = !hasResult;
  $("#report").href = apiUrl(`${path}/files/report.html`);
  $("#review").hidden = !isNight || isOximeterAlone(study);
  $("#review").href = `/review/${id}`;
  $("#cancel").hidden = isSettled(recording) || recording.state === "cancelling";
  $("#retry").hidden = hasResult || !isSettled(recording);
}

function showDetails({ recording, study }) {
  const isMeasured = showsResult(night) && !study.is_unmeasured;
  const shownAbove = [...study.camera_changes, ...(recording.verdict?.doubts ?? [])];
  const notes = study.warnings.filter((each) => !shownAbove.includes(each));
  if (study.same_as)
    notes.unshift(`This is the same recording as ${study.same_as}, and counts once.`);
  const hours = describeHours(recording);
  if (hours) notes.unshift(hours);
  const row = ([label, text]) =>
    element("tr", {}, element("th", { scope: "row" }, label), element("td", {}, text));
  $("#findings").hidden = !isMeasured;
  $("#figures tbody").replaceChildren(...study.figures.map(row));
  $("#notes").hidden = !notes.length || study.is_unmeasured || !isSettled(recording);
  $("#notes ul").replaceChildren(...listItems(notes));
  $("#more").hidden = !isMeasured || !isSettled(recording) || recording.is_test_clip;
  $("#oximeter-offer").hidden =
    Boolean(study.roles.spo2) || study.files.some(({ use }) => use === "oximeter");
  $("#last").hidden = $("#correct").hidden = !isSettled(recording);
  showSides(night);
  if (isMeasured) showView(night, { isPicturedAbove: !$("#sides").hidden });
  const hasVideo = Boolean(study.frame_size);
  showWatch(night, { isShown: isMeasured && hasVideo && !recording.is_test_clip });
  showPerson(night);
  showTags(night);
  showSigning(night);
  offerQuestions(night);
  showAwake(night);
  showAdditions(night);
  showLab(night);
}

/** Returns a sentence on the hours that were analysed, if they are only part of an upload. */
function describeHours({ uploaded, options: { since, until } }) {
  if (!uploaded || !since || !until) return null;
  const [from, to] = [since, until].map((moment) => moment.match(/\d\d:\d\d/)[0]);
  return `Only the video from ${from} to ${to} was analysed. If you also slept outside those hours, press Analyse again and change them.`;
}

async function deleteRecording() {
  const { name, uploaded } = night.recording;
  const files = night.study.is_recorded
    ? "The video that somnocam recorded"
    : uploaded && "The files that you uploaded";
  $("#deleting h2").textContent = `Delete ${name}?`;
  const result = `result${$("#signing li") ? ", its signed reports" : ""} and any reviews`;
  $("#deleting p").textContent = files
    ? `${files}, the ${result} are deleted for good.`
    : `The ${result} are deleted for good. The video stays where it is.`;
  const isDeleted = await submitDialog($("#deleting"), () => request(path, { method: "DELETE" }));
  if (isDeleted) location.assign("/");
}

async function install(me) {
  const actions = {
    "#theme": switchTheme,
    "#again, #correct": () => askCorrections(night),
    "#dismiss": () => cancel(night.recording).then(() => refresh()),
    "#read-changed": () => night.analyse({ read_changed_files: true }),
    "#retry": () => night.analyse({}),
    "#cancel": async () => ((await cancel(night.recording)) ? location.assign("/") : refresh()),
    "#answer": async () => (await askQuestions(path)) && refresh({ isForced: true }),
    "#delete": deleteRecording,
  };
  for (const [selector, action] of Object.entries(actions)) {
    for (const button of document.querySelectorAll(selector))
      button.onclick = () => withErrorToast(action);
  }
  onFilesChosen($("#choose-oximeter"), $("#oximeter"), (files) => {
    const uses = Object.fromEntries(files.map(({ name }) => [name, "oximeter"]));
    return night.add(files, { options: { uses } });
  });
  installPerson(night);
  installTags(night);
  installSigning(night);
  installAwake(night);
  await installLabTools(me);
  await installLab(night);
}

try {
  const me = await request("/me");
  if (me.is_owner) await install(me).then(refresh);
  else location.replace(`/review/${id}`);
} catch (problem) {
  const parts = [element("h1", {}, "This recording cannot be opened"), problem.message];
  $("#night").replaceWith(element("main", { className: "panel narrow" }, ...parts));
}
while (night.recording) {
  await pause(700);
  if (!isSettled(night.recording)) await refresh().catch(() => {}); // it is asked again shortly
}
