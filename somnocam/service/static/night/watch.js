// The clips of a night's most telling events. None is cut until it is asked for.

import { request } from "../api.js";
import { $, element } from "../page.js";

const section = $("#watch");
const intro = element("p", { id: "watch-intro" });
const list = element("ul", { id: "watch-clips", className: "choices" });
const notes = element("small", { id: "watch-notes" });
const video = element("video", { id: "watch-video", controls: true, playsInline: true });
// A phone's own player does not share the page's trust in the service's certificate, so each clip
// is fetched whole and played from memory. These are promises of their addresses, by key.
const fetched = new Map();
let shownJson = null;
let latestList = 0;
let latestPlay = 0;

document.head.append(element("link", { rel: "stylesheet", href: "/static/night/watch.css" }));
section.append(intro, list, notes);

export async function showWatch(night, { isShown }) {
  const thisList = ++latestList;
  if (!isShown) return show(night, null);
  const offered = await request(`${night.path}/watch`).catch((problem) => ({
    clips: [],
    notes: [problem.message],
  }));
  if (thisList === latestList) show(night, offered);
}

/** Show what is offered. If that is as before, a clip that is playing plays on. */
function show(night, offered) {
  section.hidden = !offered;
  const json = JSON.stringify(offered);
  if (json === shownJson) return;
  shownJson = json;
  forgetClips();
  const { clips = [], notes: sentences = [], is_kept: isKept } = offered ?? {};
  const aboveCount = clips.length ? 1 + Number(isKept) : sentences.length;
  intro.textContent = sentences.slice(0, aboveCount).join(" ");
  notes.textContent = sentences.slice(aboveCount).join(" ");
  notes.hidden = !notes.textContent;
  list.hidden = !clips.length;
  list.replaceChildren(...clips.map((clip) => clipRow(night, clip)));
}

function forgetClips() {
  latestPlay++;
  video.pause();
  video.remove();
  for (const address of fetched.values()) address.then(URL.revokeObjectURL, () => {});
  fetched.clear();
}

function clipRow(night, clip) {
  const name = `${clip.title}, ${clip.time}`;
  const words = element("span", { className: "grow" }, clip.title, element("small", {}, clip.time));
  const status = element("p", { className: "watch-status", role: "status" });
  const row = element("li", {}, words);
  const button = (label, className, action) => {
    const onclick = () => action(row, () => fetchClip(night, clip, status), name);
    return element("button", { className, ariaLabel: `${label}: ${name}`, onclick }, label);
  };
  const save = async (_, load) => {
    const href = await load();
    const download = `${night.study.download_title}-${clip.file_name}`;
    if (href) element("a", { href, download }).click();
  };
  row.append(button("Play", "watch-play", play), button("Download", "watch-save", save), status);
  return row;
}

/** Resolves to the address of a clip in memory, or to null once `status` says what went wrong. */
async function fetchClip(night, { key }, status) {
  if (!fetched.has(key)) {
    const clip = request(`${night.path}/watch/${key}`, { as: "blob" });
    fetched.set(key, clip.then(URL.createObjectURL));
  }
  status.classList.remove("concern");
  status.textContent = "Making the clip. This takes a few seconds.";
  try {
    const address = await fetched.get(key);
    status.textContent = "";
    return address;
  } catch (problem) {
    fetched.delete(key);
    status.classList.add("concern");
    status.textContent = problem.message;
    return null;
  }
}

async function play(row, load, name) {
  const thisPlay = ++latestPlay;
  video.pause();
  const address = await load();
  if (!address || thisPlay !== latestPlay) return;
  Object.assign(video, { src: address, ariaLabel: name });
  video.onloadedmetadata = () => row.scrollIntoView({ block: "nearest" });
  row.append(video);
  video.play().catch(() => {}); // a phone may want another tap, on the player's own button
}
