// The times at which the user says that they were awake, with a way to add and remove each.

import { $, element } from "../page.js";
import { isSettled } from "../progress.js";

const BY_CLOCK = "Write times as your clock showed them, such as 23:10 or 11:10pm.";
const FROM_START =
  "This recording does not say when it began, so count from its start, such as +20m or +1h30m.";
const ENDS = "You can also write “start” or “end”.";

const timesOf = (night) => night.recording.options.awake ?? [];

export function installAwake(night) {
  const form = $("#awake form");
  form.oninput = () => showProblem("");
  form.onsubmit = async (event) => {
    event.preventDefault();
    const { from, until } = form.elements;
    const empty = [from, until].find((field) => !field.value.trim());
    if (empty) {
      showProblem("Give both times: when you woke up, and when you fell asleep.", [empty]);
      empty.focus();
      return;
    }
    const added = `${from.value.trim()} to ${until.value.trim()}`;
    if (await analyseWith(night, [...timesOf(night), added], [from, until])) form.reset();
  };
}

export function showAwake(night) {
  const { recording, study } = night;
  const times = timesOf(night);
  const isNight = recording.has_result && !recording.is_test_clip && !study.is_unmeasured;
  $("#awake").hidden = !isNight && !times.length;
  $("#awake ul").replaceChildren(...times.map((time) => line(night, time)));
  $("#awake-hint").textContent = `${hintFor(night)} ${ENDS}`;
  for (const button of document.querySelectorAll("#awake button"))
    button.disabled = !isSettled(recording);
}

/** Beside a video, the times are by the camera's clock, although the page shows the PSG's. */
function hintFor({ recording, study }) {
  const hasClock = study.frame_size ? recording.start : recording.time;
  return hasClock || !recording.has_result ? BY_CLOCK : FROM_START;
}

function line(night, time) {
  const others = timesOf(night).filter((each) => each !== time);
  const onclick = () => analyseWith(night, others, []);
  return element(
    "li",
    {},
    element("span", { className: "grow" }, `Awake from ${time}`),
    element("button", { ariaLabel: `Remove the time awake from ${time}`, onclick }, "Remove"),
  );
}

/** Resolves to whether the times were taken. If not, the reason shows beside the `fields`. */
async function analyseWith(night, times, fields) {
  showProblem("");
  try {
    await night.analyse({ awake: times });
    return true;
  } catch (problem) {
    showProblem(problem.message, fields);
    return false;
  }
}

function showProblem(message, fields = []) {
  $("#awake-problem").textContent = message;
  for (const field of document.querySelectorAll("#awake input"))
    field.ariaInvalid = fields.includes(field) ? "true" : null;
}
