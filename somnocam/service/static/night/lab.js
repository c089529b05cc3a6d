// A study's label, files, channels, hypopnea rule and downloads.

import { apiUrl, request } from "../api.js";
import { chooseFromArchive, hasArchive } from "../archive.js";
import { FormEdits } from "./edits.js";
import { needLabTools } from "../lab-tools.js";
import { $, element, onFilesChosen, select, submitDialog, toast, withErrorToast } from "../page.js";
import { isSettled } from "../progress.js";
import { showSync } from "./sync.js";
import { USES, formatBytes, formatCount, formatNames } from "../words.js";

const ROLES = {
  thorax: "Thorax",
  abdomen: "Abdomen",
  airflow: "Airflow",
  thermal: "Thermal airflow",
  spo2: "SpO2",
  pulse: "Pulse",
  ecg: "ECG",
  ppg: "Pleth",
  eeg: "EEG",
  mat: "Bed sensor",
  x: "Acceleration toward the head",
  y: "Acceleration to the right",
  z: "Acceleration out of the chest",
};
const PLACES = { uploaded: "uploaded", archive: "in the archive", found: "on the server" };
const MOST_LISTED = 12;
const labelEdits = new FormEdits($("#label"));
const settingsEdits = new FormEdits($("#settings"));
let sentSettings = null;

export async function installLab(night) {
  const onSubmit = (form, action) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      withErrorToast(() => action(form.elements));
    };
  };
  onSubmit($("#label"), async () => {
    await saveLabel(night);
    await night.refresh({ isForced: true });
    const isWaiting = Object.keys(settingsEdits.values).length > 0 && !sentSettings;
    toast(`That is saved.${isWaiting ? " The settings below still need an analysis." : ""}`);
  });
  onSubmit($("#settings"), async (fields) => {
    if (!$("#label").reportValidity()) return;
    await saveLabel(night);
    const sent = settingsEdits.values;
    await night.analyse(settingsOf(fields, night.recording.options));
    sentSettings = sent;
    forgetAnalysedSettings(night.recording);
  });
  onFilesChosen($("#choose-more"), $("#more-files"), (files) => addToStudy(night, files, []));
  $("#from-archive").hidden = !(await hasArchive());
  $("#from-archive").onclick = () =>
    withErrorToast(() => chooseFromArchive((paths) => addToStudy(night, [], paths)));
  $("#downloads").onchange = () => linkDownloads(night);
}

/** Only the fields that were changed are sent, so that the others keep following the files. */
async function saveLabel({ path }) {
  const sent = labelEdits.values;
  const fields = Object.entries(sent).map(([name, value]) => [name, value.toWellFormed() || null]);
  if (!fields.length) return;
  await request(`${path}/label`, { method: "PATCH", json: Object.fromEntries(fields) });
  labelEdits.forget(sent);
}

/** Settings whose analysis fails stay in the form, so that they can be corrected. */
function forgetAnalysedSettings(recording) {
  if (!sentSettings || !isSettled(recording)) return;
  if (recording.state === "done") settingsEdits.forget(sentSettings);
  sentSettings = null;
}

/** If the study has a scoring, the user says whether a new one takes its place. */
async function addToStudy(night, files, in_place) {
  const scorings = night.study.files.filter(({ use }) => use === "scoring").map(({ name }) => name);
  const form = $("#second-scoring form");
  form.reset();
  $("#second-scoring legend").textContent = `What should happen to ${formatNames(scorings)}?`;
  const add = () =>
    night.add(files, {
      in_place,
      options: { replace_scoring: form.elements.scoring.value === "replace" },
    });
  if (scorings.length) await submitDialog($("#second-scoring"), add);
  else await add();
}

export function showLab(night) {
  const { recording, study } = night;
  const has = (use) => study.files.some((file) => file.use === use);
  // A file whose analysis failed is not in use, but may only lack its channels or its sync.
  const mayHave = (use) =>
    has(use) || study.files.some((file) => file.use === "unused" && file.recognised_as === use);
  const label = $("#label").elements;
  const settings = $("#settings").elements;
  if (mayHave("psg") || mayHave("scoring")) needLabTools();
  $("#lab").open ||=
    has("psg") || has("scoring") || recording.state === "failed" || Boolean(recording.unused);
  $("#settings").hidden = !isSettled(recording);
  label.patient.value = recording.patient === recording.options.person ? "" : recording.patient;
  label.date.value = recording.date ?? "";
  $("#files").replaceChildren(...fileLines(study.files));
  $("#channels").hidden = !(mayHave("psg") || mayHave("scoring"));
  $("#channels .fields").hidden = !mayHave("psg");
  $("#channels legend").textContent = mayHave("psg") ? "Channels and hypopnea rule" : "The scoring";
  $("#channels .fields").replaceChildren(...channelLines(study, recording.options.channels ?? {}));
  settings.rule.value = recording.options.hypopnea_rule === 4 ? "4" : "";
  settings.offset.value = recording.options.offset ?? "";
  forgetAnalysedSettings(recording);
  labelEdits.restore();
  settingsEdits.restore();
  $("#sync").hidden = !mayHave("video") || !(mayHave("psg") || mayHave("scoring"));
  if (!$("#sync").hidden) withErrorToast(() => showSync(night, mayHave("psg")));
  showDownloads(night, has("scoring") || recording.technician_events_per_hour !== null);
}

/** A night in many segments gets one line for those that were used. */
function fileLines(files) {
  const line = ({ name, size, place, use, note }) => {
    const about = size === null ? "It cannot be found." : `${formatBytes(size)}, ${PLACES[place]}.`;
    const unused = note && element("small", { className: "unsure" }, `Not used. ${note}`);
    const menu = select(Object.entries(USES), use, {
      ariaLabel: `The use of ${name}`,
      file: { name, use },
    });
    return element(
      "li",
      {},
      element("span", { className: "grow" }, name, element("small", {}, about), unused),
      menu,
    );
  };
  const segments = files.filter(({ use, note, size }) => use === "video" && !note && size !== null);
  if (segments.length <= MOST_LISTED) return files.map(line);
  const summary = element(
    "li",
    {},
    `${formatCount(segments.length, "video file")}, from ${segments[0].name} to ${segments.at(-1).name}`,
  );
  const used = new Set(segments);
  return [summary, ...files.filter((file) => !used.has(file)).map(line)];
}

/** The accelerometer's axes are asked only of a bed sensor, as PSG recorders mount theirs differently. */
function channelLines({ channels, roles }, chosen) {
  const hasAxes = roles.mat || roles.x || chosen.x;
  const shown = Object.entries(ROLES).filter(([role]) => role.length > 1 || hasAxes);
  return shown.map(([role, words]) => {
    const inverses = role.length === 1 ? channels.map((name) => `-${name}`) : [];
    const names = new Set(
      [...channels, ...inverses, roles[role], chosen[role]].filter(
        (name) => name && name !== "none",
      ),
    );
    const automatic = chosen[role] ? "Automatic" : `Automatic: ${roles[role] ?? "none"}`;
    const choices = [["", automatic], ["none", "None"], ...[...names].map((name) => [name, name])];
    return element(
      "label",
      {},
      words,
      select(choices, chosen[role] ?? "", { name: `channel-${role}` }),
    );
  });
}

/** Returns the options that the form asks for. Those that no file would serve are removed. */
function settingsOf(fields, stored) {
  const menus = [...document.querySelectorAll("#files select")];
  const changed = menus.filter(({ value, file }) => value !== file.use);
  const uses = Object.fromEntries(changed.map(({ value, file }) => [file.name, value]));
  const channels = {};
  for (const role of Object.keys(ROLES)) {
    const name = fields[`channel-${role}`]?.value;
    if (name) channels[role] = name;
  }
  const usesPsg = menus.some(({ value }) => value === "psg");
  const usesLabFile = usesPsg || menus.some(({ value }) => value === "scoring");
  const hasOffset = usesLabFile && !$("#sync").hidden && fields.offset.value;
  // The menu's first choice is the default, which the command line may also have named.
  const rule = Number(fields.rule.value) || (stored.hypopnea_rule === 3 ? 3 : null);
  return {
    uses,
    channels: usesPsg && Object.keys(channels).length ? channels : null,
    hypopnea_rule: usesLabFile ? rule : null,
    offset: hasOffset ? Number(fields.offset.value) : null,
  };
}

function showDownloads(night, hasScoring) {
  const { recording, study } = night;
  const choices = [["automatic", "As detected"]];
  if (recording.verdict?.review) choices.push(["reviewed", `The ${recording.verdict.review}`]);
  $("#downloads").hidden = !recording.has_result;
  const chosen = choices.find(([value]) => value === $("#export-events").value) ?? choices[0];
  $("#export-events").replaceChildren(...select(choices).options);
  $("#export-events").value = chosen[0];
  $("#about-clock").textContent = Object.values(study.roles).some(Boolean)
    ? "Exported times are seconds from the start of the PSG, so they line up in your viewer. ELAN's follow the video. The file's name says which."
    : "Exported times are seconds from the start of the video. The file's name says so.";
  $("#evaluate").hidden = $("#save-evaluation").hidden = !hasScoring;
  $("#evaluate").href = apiUrl("/evaluation.html", { recording: recording.id });
  linkDownloads(night);
}

function linkDownloads({ path, recording }) {
  const naming = $("#anonymous").checked ? { anonymous: true } : {};
  const saving = { save: true, ...naming };
  $("#save-report").href = apiUrl(`${path}/files/report.html`, saving);
  $("#save-evaluation").href = apiUrl("/evaluation.html", { recording: recording.id, ...saving });
  $("#export").href = apiUrl(`${path}/export/${$("#export-format").value}`, {
    events: $("#export-events").value,
    ...naming,
  });
}
