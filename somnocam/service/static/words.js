// Names and numbers as people read them.

export const TYPES = {
  obstructive_apnea: "Obstructive apnea",
  central_apnea: "Central apnea",
  mixed_apnea: "Mixed apnea",
  apnea: "Apnea, kind unclear",
  hypopnea: "Hypopnea",
  arousal: "Arousal",
  body_movement: "Body movement",
  limb_movement: "Limb movement",
  posture_change: "Turn",
  snore: "Snore",
  desaturation: "Desaturation",
  unusable: "Unusable",
  note: "Note",
};
export const POSTURES = {
  supine: "On the back",
  left: "Left side",
  right: "Right side",
  prone: "On the front",
  sitting: "Sitting",
  empty: "Out of bed",
  unknown: "Unknown",
};
export const USES = {
  video: "Video",
  psg: "PSG or bed sensor",
  scoring: "Scoring",
  oximeter: "Oximeter",
  unused: "Not used",
};
export const CLOCKS = {
  psg: "PSG clock",
  video: "camera clock",
  oximeter: "oximeter's clock",
  elapsed: "time since the start",
};
export const STATUSES = {
  pending: "○ To do",
  accepted: "✓ Accepted",
  edited: "✓ Edited",
  added: "+ Added",
  rejected: "✕ Rejected",
};

const KINDS = { ...TYPES, apnea_or_hypopnea: "Apnea or hypopnea" };

export const nameOf = (type) => KINDS[type] ?? POSTURES[type] ?? type;
// Effort alone cannot tell some events from hypopneas. Their type is "apnea".
export const kindOf = ({ type, rule }) =>
  type === "apnea" && rule?.split("+").includes("or_hypopnea") ? "apnea_or_hypopnea" : type;
// An event keeps the detector's doubt until a person has decided on it.
export const nameOfItem = (item) =>
  nameOf(item.status === "pending" && item.detected ? kindOf(item.detected) : item.type);
export const formatPercent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);

export function formatDuration(seconds) {
  const minutes = Math.floor((seconds + 0.5) / 60);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const formatCount = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** The first few of some names, and how many more there are. */
export function formatNames(names, most = 3) {
  const shown =
    names.length > most ? [...names.slice(0, most), `${names.length - most} more`] : names;
  return new Intl.ListFormat("en-GB").format(shown);
}

const BYTE_UNITS = [
  ["GB", 1e9],
  ["MB", 1e6],
  ["kB", 1e3],
];

export function formatBytes(size) {
  const [unit, scale] = BYTE_UNITS.find(([, each]) => size >= each) ?? BYTE_UNITS.at(-1);
  return `${Math.max(size / scale, 0.1).toFixed(size < 10 * scale ? 1 : 0)} ${unit}`;
}

/** Returns a function that spells a time of the night by the clock that the service chose. */
export function clockOf({ first_s, pace }) {
  return (seconds, length = 8) =>
    new Date(1000 * (first_s + pace * seconds) + 1).toISOString().slice(11, 11 + length);
}

/** Returns when a recording starts, with its own day if that is not the night's date. */
export function describeStart({ date, time, starts_at }) {
  if (!time) return null;
  const day = starts_at?.slice(0, 10) ?? date;
  return day === date ? time.slice(0, 5) : `${time.slice(0, 5)} on ${day}`;
}
