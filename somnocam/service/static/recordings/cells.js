// The cells of the list that only show something. Each function returns a cell's children.

import { element } from "../page.js";
import { isSettled, progressOf, setbackOf } from "../progress.js";
import { CLOCKS, describeStart, formatDuration } from "../words.js";

/** Whether a night has an oximeter's readings, but no video and no breathing. */
function hasOnlyOxygen({ verdict, usable_s }) {
  const sources = verdict?.evidence.map(({ source }) => source) ?? [];
  return !usable_s && sources.includes("oximetry") && !sources.includes("video");
}

export function dateCell(recording) {
  const { date, clock, added } = recording;
  const start = describeStart(recording);
  const whoseClock = CLOCKS[hasOnlyOxygen(recording) ? "oximeter" : clock];
  const day =
    date ?? element("span", { className: "muted" }, added && `added ${added.slice(0, 10)}`);
  return [day, start && element("small", {}, `${start}, ${whoseClock}`)];
}

export function verdictCell(recording) {
  const { state, reason, verdict, usable_s, duration_s, unused, same_as } = recording;
  if (!verdict && state === "failed") {
    return [element("b", { className: "concern" }, "Failed"), element("small", {}, reason)];
  }
  if (!verdict) return progressOf(recording);
  const doubt = (words) => element("small", { className: "unsure" }, words);
  const setback = setbackOf(recording);
  const basis = hasOnlyOxygen(recording)
    ? "This rests on oxygen alone."
    : `${formatDuration(usable_s)} of ${formatDuration(duration_s)} could be used.`;
  return [
    element("span", { className: verdict.tone }, verdict.headline),
    verdict.follows && element("small", {}, verdict.follows),
    ...verdict.doubts.map(doubt),
    same_as && doubt(`This is the same recording as ${same_as}, and counts once.`),
    element("small", {}, basis),
    unused && doubt(unused),
    setback && element("small", { className: "concern" }, setback),
    !isSettled(recording) && element("div", {}, ...progressOf(recording)),
  ];
}

/** Returns the events an hour. A person's figure comes first, and the automatic one is then labelled. */
export function rateCell(recording) {
  const { events_per_hour, technician_events_per_hour, reviewed_events_per_hour } = recording;
  const device = recording.verdict?.evidence.find(({ source }) => source === "device");
  const reviewed = recording.has_undecided_events ? "partly reviewed" : "reviewed";
  const automatic = events_per_hour?.toFixed(1);
  const figures = [];
  if (technician_events_per_hour !== null)
    figures.push(`technician ${technician_events_per_hour.toFixed(1)}`);
  if (reviewed_events_per_hour !== null)
    figures.push(`${reviewed} ${reviewed_events_per_hour.toFixed(1)}`);
  if (!figures.length && !device) return [automatic];
  figures.push(`automatic ${automatic ?? "–"}`);
  if (device) figures.push(`CPAP device ${device.events_per_hour.toFixed(1)}`);
  const [first, ...others] = figures;
  return [first, ...others.map((text) => element("small", {}, text))];
}

/** Returns each annotator's progress. Where there are several, it names the review in use. */
export function reviewCell({ reviewers, verdict }, ownReview) {
  const progress = ({ finished, decided, to_decide }) => {
    if (!finished) return `${decided} of ${to_decide}`;
    return decided < to_decide ? `finished, ${decided} of ${to_decide}` : "finished";
  };
  const others = reviewers.filter((review) => review !== ownReview);
  const lines = others.map((review) => `${review.name}: ${progress(review)}`);
  if (reviewers.length > 1 && verdict?.review) lines.push(`In use: ${verdict.review}`);
  return [ownReview && progress(ownReview), ...lines.map((line) => element("small", {}, line))];
}
