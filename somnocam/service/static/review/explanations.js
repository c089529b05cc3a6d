// Say in sentences why an event was detected, and what else a scorer should know of it.

import { POSTURES, kindOf, nameOf } from "../words.js";

const SENTENCES = {
  // Breathing events, in the order in which their rule names the signs.
  shallow: "Breathing stayed shallow.",
  like_apnea: "Effort fell as it usually does in an apnea.",
  or_hypopnea: "Effort alone cannot tell whether it is an apnea or a hypopnea.",
  paradox: "The chest and abdomen moved against each other.",
  no_effort: "No effort to breathe was seen.",
  late_effort: "Effort began only late in the pause.",
  little_effort: "Very little effort was seen.",
  effort: "The belts show effort.",
  no_belt: "No belt shows whether there was effort.",
  drop_90: "Airflow fell by 90% or more.",
  drop_30: "Airflow fell by 30% or more.",
  under_75: "Breaths fell under three quarters of their usual size.",
  sustained: "It lasted for many breaths.",
  abrupt: "It was deep and ended suddenly.",
  recovery: "Deeper breaths followed.",
  movement: "Then the sleeper moved.",
  snort: "It ended in a snort.",
  desaturation: "A desaturation followed.",
  doubtful_alone: "Without that, it would not have been listed.",
  arousal: "An arousal was scored after it.",
  no_spo2: "SpO2 was missing, so it could not be checked.",
  periodic: "It is one of a regular series.",
  cycle: "Similar events occurred nearby.",
  // Other events.
  ends_respiratory_event: "The sleeper moved as a breathing event ended.",
  movement_in_sleep: "The sleeper moved after lying still.",
  change_above_noise: "The picture changed by more than its noise.",
  legs_alone: "The legs moved while the chest lay still.",
  torso_moved: "Most of the torso moved.",
};
export const HIDDEN_BY_OTHERS = "hidden by another";
const CERTAINTIES = [
  [0.9, "Very likely"],
  [0.7, "Likely"],
  [0.5, "More likely than not"],
  [0, "Possibly"],
];

export function explainItem(item, night, marks) {
  const { detected } = item;
  const isDouble =
    item.family === "respiratory" &&
    item.status !== "rejected" &&
    marks.overlapping(item).length > 0;
  const sentences = [isDouble && "It overlaps another breathing event, so the two count once."];
  if (item.status === "added" && item.family === "respiratory") {
    sentences.push(
      detected && `It replaces ${withArticle(detected.type)}.`,
      "Give it a type with 1 to 5, and move its edges with Q, W, O and P.",
    );
  } else if (detected?.type === "desaturation") {
    const [top, lowest] = night.fallOf(detected);
    sentences.push(
      `SpO2 fell by ${top - lowest} points, from ${top}% to a lowest value of ${lowest}%.`,
    );
  } else if (detected) {
    const [, certainty] = CERTAINTIES.find(([least]) => detected.confidence >= least);
    sentences.push(
      `${certainty} ${withArticle(kindOf(detected))}.`,
      ...detected.rule.split("+").map(sentenceOf),
    );
  }
  return sentences.filter(Boolean).join(" ");
}

/** Returns the sentences on who else is in the picture, and on the time that they hid. */
export function explainOthers({ summary, hiddenByOthers }) {
  const sleepers = (summary.in_view ?? []).filter(({ kind }) => kind === "sleeper");
  const isFollowed = sleepers.some(({ is_followed }) => is_followed);
  return [
    isFollowed && sleepers.length > 1 && "Review only the sleeper in the outline.",
    isFollowed &&
      hiddenByOthers.length > 0 &&
      `In the time marked “${HIDDEN_BY_OTHERS}”, the sleeper could not be told from a partner or something else that moved. That time is not counted.`,
  ].filter(Boolean);
}

function sentenceOf(sign) {
  const [from, to] = sign.split("_to_").map((name) => POSTURES[name]?.toLowerCase());
  return from && to ? `The posture changed from “${from}” to “${to}”.` : SENTENCES[sign];
}

function withArticle(type) {
  const name = type === "apnea" ? "apnea of unclear kind" : nameOf(type).toLowerCase();
  return `${/^[aeiou]/.test(name) ? "an" : "a"} ${name}`;
}
