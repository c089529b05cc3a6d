// How the video lies against the PSG. A plot of both follows the offset as it is typed.

import { request } from "../api.js";
import { $ } from "../page.js";

const RATE_HZ = 5;
const SHOWN = 60 * RATE_HZ;
const BELTS = ["Thorax", "Abdomen", "Mat", "Airflow"];

export async function showSync({ path, recording, study: { sync, roles } }, hasPsg) {
  const { offset } = $("#settings").elements;
  const whose = hasPsg ? "PSG" : "scoring";
  offset.value = recording.options.offset ?? "";
  offset.placeholder = hasPsg ? "Found from the breathing" : "0";
  offset.oninput = null;
  $("#sync label span").textContent = `Sync offset: how many seconds into the ${whose} the video starts`;
  $("#sync p").textContent = sync ? described(sync) : `The video has not been lined up with ${hasPsg ? "the PSG yet" : "a PSG"}.`;
  $("#sync figure").hidden = true;
  const belt = sync && BELTS.find((label) => roles[label.toLowerCase()]);
  if (!belt) return;
  const fetched = (label) => request(`${path}/signals/${label}`, { as: "arrayBuffer" }).then((bytes) => new Float32Array(bytes));
  const signals = await Promise.all(["Breathing", belt].map(fetched)).catch(() => null);
  if (!signals) return; // the channel was flat, and is not in the result
  const first = clearest(...signals);
  offset.oninput = () => {
    const shift = offset.value ? Math.round((offset.value - sync.offset_s) * RATE_HZ) : 0;
    $("#sync .video").setAttribute("d", outline(signals[0], first));
    $("#sync .psg").setAttribute("d", outline(signals[1], first + shift));
  };
  offset.oninput();
  $("#sync figcaption").textContent = `This is one minute of breathing in the video (solid) and in the PSG's ${belt.toLowerCase()} channel (dashed). Their pauses and deep breaths should line up.`;
  $("#sync figure").hidden = false;
}

function described({ offset_s, confidence, drift_ppm }) {
  const place = `The video starts ${Math.abs(offset_s).toFixed(1)} s ${offset_s < 0 ? "before" : "after"} the PSG.`;
  const how = confidence === null ? "That offset was entered." : `That was found from the breathing in both, with a confidence of ${confidence.toFixed(2)}.`;
  return `${place} ${how}${drift_ppm ? ` Their clocks drift by ${drift_ppm} ppm.` : ""}`;
}

/** Where the minute starts in which both are known and the belt's depth changes most. Even breathing would fit at any breath. */
function clearest(video, belt) {
  let best = { first: 0, score: -1 };
  for (let first = 0; first + SHOWN <= belt.length; first += SHOWN / 2) {
    const known = video.slice(first, first + SHOWN).filter((value, index) => Number.isFinite(value + belt[first + index])).length;
    const depths = [0, 1, 2, 3, 4, 5].map((part) => belt.slice(first + (part * SHOWN) / 6, first + ((part + 1) * SHOWN) / 6)).map((part) => Math.max(...part) - Math.min(...part));
    const score = (known / SHOWN) ** 8 * (1 - Math.min(...depths) / Math.max(...depths));
    if (score > best.score) best = { first, score };
  }
  return best.first;
}

function outline(values, first) {
  const part = Array.from({ length: SHOWN }, (_, index) => values[first + index]);
  const reach = Math.max(...part.filter(Number.isFinite).map(Math.abs), 1e-6);
  const step = (value, index) => `${Number.isFinite(part[index - 1]) ? "L" : "M"}${(600 * index) / SHOWN} ${(50 - (46 * value) / reach).toFixed(1)}`;
  return part.map((value, index) => (Number.isFinite(value) ? step(value, index) : "")).join("");
}
