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
export const STATUSES = {
  pending: "○ To do",
  accepted: "✓ Accepted",
  edited: "✓ Edited",
  added: "+ Added",
  rejected: "✕ Rejected",
};

export const nameOf = (type) => TYPES[type] ?? POSTURES[type] ?? type;
export const percent = (share) => (share === null ? "–" : `${Math.round(100 * share)}%`);

export function spoken(seconds) {
  const minutes = Math.floor((seconds + 0.5) / 60);
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

/** A function from seconds to the recording's own clock, or to the time since it began. */
export function clockOf(start) {
  const origin = start ? Date.parse(`1970-01-01T${start.slice(11, 19)}Z`) : 0;
  return (seconds, length = 8) =>
    new Date(origin + 1000 * seconds).toISOString().slice(11, 11 + length);
}
