// The first page: the guide to the camera, the ways to add a night, and the list.

import { request } from "../api.js";
import { List } from "./list.js";
import { chooseNights } from "./nights.js";
import { $, onFilesChosen, pause, reported, switchTheme } from "../page.js";
import { isSettled } from "../progress.js";
import { describeStudy } from "./study.js";
import { dropped, sending, upload, withPaths } from "../upload.js";

const me = await request("/me");
const list = new List(me);

/** Each is `{ files, ...more }`, where the rest is what the service should know of the night. */
async function add(nights) {
  const begun = [];
  for (const { files, ...more } of nights) {
    begun.push(await reported(() => upload("/recordings", files, more, () => list.refresh())));
    reported(() => begun.at(-1)?.sent);
  }
  return begun;
}

/** Its own page gives the answer, so go there as soon as nothing is left to send. */
async function checkClip(files) {
  const [begun] = await add([{ files: withPaths(files) }]);
  await begun?.sent;
  if (begun && !sending.size) location.assign(`/night/${begun.id}`);
}

function acceptFiles() {
  const addNights = async (files) => add(await chooseNights(files));
  $("#drop").hidden = $("#guide").hidden = false;
  $("#guide").open = list.recordings.every(({ is_test_clip, has_result }) => is_test_clip || !has_result);
  onFilesChosen($("#choose-clip"), $("#clip"), checkClip);
  onFilesChosen($("#choose-files"), $("#files"), (files) => addNights(withPaths(files)));
  onFilesChosen($("#choose-folder"), $("#folder"), (files) => addNights(withPaths(files)));
  $("#new-study").onclick = () => reported(async () => add(await describeStudy()));
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dropping", name === "dragover");
      if (name === "drop" && !$("dialog[open]")) reported(async () => addNights(await dropped(event.dataTransfer)));
    });
  }
}

$("#theme").onclick = switchTheme;
await list.refresh();
if (me.is_owner) acceptFiles();
for (;;) {
  await pause(list.recordings.every(isSettled) ? 4000 : 700);
  if (!document.hidden) await list.refresh();
}
