// Send a night's files in pieces, and carry on from where the service says it has got to.

import { persistently, request } from "./api.js";

const PIECE_BYTES = 16 * 2 ** 20;

/** By recording id, for the uploads that this page is sending: whether it waits for the service. */
export const sending = new Map();

/** The nights in a drop: each folder is one, and so are the loose files together. */
export async function droppedNights(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry());
  const loose = [...transfer.files].filter((_, index) => !entries[index]?.isDirectory);
  const folders = await Promise.all(entries.filter((entry) => entry?.isDirectory).map(filesIn));
  return [...folders, chosenNight(loose)].filter((night) => night.length);
}

export const chosenNight = (files) =>
  [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

export async function upload(night, onChange) {
  const files = night
    .filter(({ path }) => !path.split("/").some((name) => name.startsWith(".")))
    .sort((a, b) => (a.path < b.path ? -1 : 1));
  if (!files.length) throw new Error("There is no video in that.");
  const declared = await Promise.all(
    files.map(async ({ path, file }) => ({ path, size: file.size, version: await versionOf(file) })),
  );
  const begun = await request("/recordings", { method: "POST", json: { files: declared } });
  if (sending.has(begun.id)) return;
  const note = (isWaiting) => {
    sending.set(begun.id, isWaiting);
    onChange();
  };
  note(false);
  try {
    for (let { number, received, size } of begun.files) {
      while (received < size) {
        const path = `/recordings/${begun.id}/upload/${number}?offset=${received}`;
        const send = async () => request(path, { method: "PUT", body: await piece(files[number], received) });
        ({ received } = await persistently(send, () => note(true)));
        sending.set(begun.id, false);
      }
    }
  } catch (problem) {
    if (problem.status !== 404) throw problem; // 404: it was cancelled
  } finally {
    sending.delete(begun.id);
    onChange();
  }
}

async function piece({ path, file }, offset) {
  try {
    await file.slice(offset, offset + 1).arrayBuffer(); // or a lost card would look like a lost connection
    return file.slice(offset, offset + PIECE_BYTES);
  } catch {
    throw new Error(`${path} can no longer be read. Choose it again to carry on.`);
  }
}

/** Cameras write files of one name and size, so the date and some content tell them apart. */
async function versionOf(file) {
  const middle = Math.floor(file.size / 2);
  const sample = new Uint8Array(await file.slice(middle, middle + 24).arrayBuffer());
  return `${file.lastModified}:${sample.join(".")}`;
}

async function filesIn(entry) {
  if (entry.isFile) {
    const file = await new Promise((resolve, reject) => entry.file(resolve, reject));
    return [{ path: entry.fullPath.slice(1), file }];
  }
  const reader = entry.createReader();
  const found = [];
  for (;;) {
    const batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!batch.length) return found;
    found.push(...(await Promise.all(batch.map(filesIn))).flat());
  }
}
