// How the video lies against the PSG. A plot of both follows the offset as it is typed.

import { request } from "../api.js";
import { $ } from "../page.js";

const RATE_HZ = 5;
const SHOWN_SAMPLES = 60 * RATE_HZ;
const BELTS = ["Thorax", "Abdomen", "Mat", "Airflow"];

export async function showSync({ path, study: { sync, roles } }, hasPsg) {
  const { offset } = $("#settings").elements;
  const whose = hasPsg ? "PSG" : "scoring";
  offset.placeholder = hasPsg ? "Found from the breathing" : "0";
  offset.oninput = null;
  $("#sync label span").textContent =
    `Sync offset: how many seconds into the ${whose} the video starts`;
  $("#sync p").textContent = sync
    ? describeSync(sync)
    : `The video has not been lined up with ${hasPsg ? "the PSG yet" : "a PSG"}.`;
  $("#sync figure").hidden = true;
  const belt = sync && BELTS.find((label) => roles[label.toLowerCase()]);
  if (!belt) return;
  const fetched = (label) =>
    request(`${path}/signals/${label}`, { as: "arrayBuffer" }).then(
      (bytes) => new Float32Array(bytes),
    );
  const signals = await Promise.all(["Breathing", belt].map(fetched)).catch(() => null);
  if (!signals) return; // the channel was flat, and is not in the result
  const first = findClearestMinute(...signals);
  offset.oninput = () => {
    const shift = offset.value ? Math.round((offset.value - sync.offset_s) * RATE_HZ) : 0;
    $("#sync .video").setAttribute("d", svgPath(signals[0], first));
    $("#sync .psg").setAttribute("d", svgPath(signals[1], first + shift));
  };
  offset.oninput();
  $("#sync figcaption").textContent =
    `This is one minute of breathing in the video (solid) and in the PSG's ${belt.toLowerCase()} channel (dashed). Their pauses and deep breaths should line up.`;
  $("#sync figure").hidden = false;
}

function describeSync({ offset_s, confidence, drift_ppm }) {
  const place = `The video starts ${Math.abs(offset_s).toFixed(1)} s ${offset_s < 0 ? "before" : "after"} the PSG.`;
  const how =
    confidence === null
      ? "That offset was entered."
      : `That was found from the breathing in both, with a confidence of ${confidence.toFixed(2)}.`;
  return `${place} ${how}${drift_ppm ? ` Their clocks drift by ${drift_ppm} ppm.` : ""}`;
}

/**
 * Returns the first sample of the minute in which both are known and the belt's depth changes most.
 * Even breathing would fit at any breath.
 */
function findClearestMinute(video, belt) {
  let best = { first: 0, score: -1 };
  for (let first = 0; first + SHOWN_SAMPLES <= belt.length; first += SHOWN_SAMPLES / 2) {
    const minute = belt.slice(first, first + SHOWN_SAMPLES);
    const known = minute.filter((value, index) => Number.isFinite(value + video[first + index]));
    const depths = depthsBySixth(minute);
    const change = 1 - Math.min(...depths) / Math.max(...depths);
    const score = (known.length / SHOWN_SAMPLES) ** 8 * change;
    if (score > best.score) best = { first, score };
  }
  return best.first;
}

/** Returns the range from the lowest to the highest value in each sixth of a signal. */
function depthsBySixth(values) {
  const length = values.length / 6;
  return Array.from({ length: 6 }, (_, index) => {
    const part = values.slice(index * length, (index + 1) * length);
    return Math.max(...part) - Math.min(...part);
  });
}

/** Returns the line of one minute in a box of 600 by 100. It breaks where values are missing. */
function svgPath(values, first) {
  const part = Array.from({ length: SHOWN_SAMPLES }, (_, index) => values[first + index]);
  const reach = Math.max(...part.filter(Number.isFinite).map(Math.abs), 1e-6);
  const steps = part.map((value, index) => {
    if (!Number.isFinite(value)) return "";
    const command = Number.isFinite(part[index - 1]) ? "L" : "M";
    const x = (600 * index) / SHOWN_SAMPLES;
    const y = 50 - (46 * value) / reach;
    return `${command}${x} ${y.toFixed(1)}`;
  });
  return steps.join("");
}
