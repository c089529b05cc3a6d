// Load a result, and lay out what the review page draws of it.

import { request } from "../api.js";
import { STAGES, spansWhere } from "./drawing.js";
import { clockOf } from "../words.js";

const NOT_DRAWN = ["Quality", "Posture", "State", "ECG breathing", "Blind", "Candidates"];
const OWN = ["Breathing", "Upper", "Lower", "Activity", "Usable"];

export async function loadNight(path) {
  const result = await request(`${path}/result`);
  const signals = Object.fromEntries(
    await Promise.all(
      result.signals
        .filter(({ label }) => !NOT_DRAWN.includes(label))
        .map(async (signal) => {
          const bytes = await request(`${path}/signals/${encodeURIComponent(signal.label)}`, {
            as: "arrayBuffer",
          });
          return [signal.label, { ...signal, values: new Float32Array(bytes) }];
        }),
    ),
  );
  const { duration_s: duration } = result.summary.recording;
  const awake = {
    values: result.epochs.map((epoch) => epoch.stage ?? epoch.sleep_wake),
    rate_hz: 1 / 30,
  };
  const detected = result.postures.map((part) => ({ ...part, type: part.posture }));
  return {
    ...result,
    duration,
    clock: clockOf(result.wall_clock),
    stages: stagesOf(result.epochs),
    fallOf: (desaturation) => fallOf(desaturation, signals.SpO2),
    lanes: lanesOf(signals),
    referenceRows: referenceRowsOf(result),
    unusable: spansWhere(signals.Usable, (value) => value < 0.5),
    hiddenByOthers: result.events.filter(({ rule }) => rule === "other_source"),
    awake: spansWhere(awake, (state) => ["wake", "W"].includes(state)),
    /** Corrections come last, the shortest on top. */
    postures: (items) => [
      ...detected,
      ...items
        .filter(({ family, status }) => family === "posture" && status !== "rejected")
        .sort((a, b) => b.duration_s - a.duration_s),
    ],
  };
}

/** Rows of what others made of the night: the PSG's sensors, a technician, the hypnogram. */
function referenceRowsOf({ events, scored, epochs, summary }) {
  const breathing = (spans) =>
    spans
      .filter(({ type }) => type.endsWith("pnea"))
      .map((span) => ({ ...span, family: "respiratory" }));
  const main = summary.respiratory.source ?? "video";
  return [
    ["PSG sensors", breathing(events.filter(({ source }) => source !== main))],
    [summary.scoring?.scorer === "device" ? "CPAP device" : "Technician", breathing(scored)],
    ["Stage", stagesOf(epochs)],
  ].filter(([, spans]) => spans.length);
}

/** Returns the SpO2 before a desaturation and at its lowest. The event spans both, and its size is the fall. */
function fallOf({ onset_s, duration_s, size }, { values, rate_hz }) {
  const lowest = Math.min(
    ...values
      .slice(onset_s * rate_hz, (onset_s + duration_s + 1) * rate_hz + 1)
      .filter(Number.isFinite),
  );
  return [lowest + size, lowest].map(Math.round);
}

function stagesOf(epochs) {
  const stages = { values: epochs.map(({ stage }) => stage), rate_hz: 1 / 30 };
  return STAGES.flatMap((type) =>
    spansWhere(stages, (stage) => stage === type).map((span) => ({ ...span, type })),
  ).sort((a, b) => a.onset_s - b.onset_s);
}

/** Breathing keeps one scale, so that a shallow page looks shallow. Other traces fit their page. */
function lanesOf(signals) {
  const { Breathing, Upper, Lower, Activity } = signals;
  const others = Object.values(signals).filter(({ label }) => !OWN.includes(label));
  return [
    { name: "Breathing", signals: [Breathing], weight: 3, range: [-1.8, 1.8] },
    { name: "Two regions", signals: [Upper, Lower], weight: 2, range: [-1.8, 1.8] },
    ...others.map((signal) => {
      const isLevel = ["%", "bpm", "dB"].includes(signal.unit);
      const scaled = isLevel ? { ...signal, least: 10 } : signal;
      return { name: signal.label, signals: [scaled], weight: 1.3, unit: isLevel && signal.unit };
    }),
    {
      name: "Activity",
      signals: [aboveRest(Activity)],
      weight: 1,
      range: [0, 2],
      isFromZero: true,
    },
  ].filter((lane) => lane.signals[0]?.values.some(Number.isFinite));
}

function aboveRest(signal) {
  const sparse = signal.values
    .filter((value, index) => index % 25 === 0 && !Number.isNaN(value))
    .sort();
  const rest = sparse[sparse.length >> 1] ?? 0;
  return { ...signal, values: signal.values.map((value) => Math.sqrt(Math.max(value - rest, 0))) };
}
