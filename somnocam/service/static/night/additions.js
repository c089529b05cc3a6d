// What has been added to a night, with a way to remove each.

import { request } from "../api.js";
import { $, element, submitDialog, withErrorToast } from "../page.js";
import { isSettled } from "../progress.js";

const NAMES = {
  scoring: "The scoring",
  psg: "The PSG",
  oximeter: "The oximeter's file",
  bed: "The bed that was drawn",
  side: "The side of the picture",
  stills: "The pictures in the report",
  questionnaire: "The answers to the questions",
};

export function showAdditions(night) {
  const { recording, study } = night;
  $("#additions").hidden = !study.additions.length || !isSettled(recording);
  $("#additions ul").replaceChildren(...study.additions.map((name) => line(night, name)));
}

function line(night, name) {
  const files = night.study.files.filter(({ use }) => use === name).map((file) => file.name);
  const about = element(
    "span",
    { className: "grow" },
    NAMES[name],
    element("small", {}, files.join(", ")),
  );
  const onclick = () => withErrorToast(() => remove(night, name));
  return element(
    "li",
    {},
    about,
    element("button", { ariaLabel: `Remove ${inSentence(name)}`, onclick }, "Remove"),
  );
}

const inSentence = (name) => NAMES[name].replace("The", "the");

async function remove(night, name) {
  $("#removing h2").textContent = `Remove ${inSentence(name)}?`;
  $("#removing p").textContent =
    name === "questionnaire"
      ? "The advice will no longer heed them, on this night or on the same person's other nights that share them."
      : "The night is analysed again, and its result may change. Reviews are kept.";
  const takeAway = () => request(`${night.path}/additions/${name}`, { method: "DELETE" });
  if (!(await submitDialog($("#removing"), takeAway))) return;
  await night.refresh({ isForced: true });
  scrollTo(0, 0);
}
