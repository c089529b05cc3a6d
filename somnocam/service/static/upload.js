// Send files in pieces, and carry on from where the service says it has got to.
// A chosen file is `{ path, file }`, where the path keeps the folders that may hold its date.

import { withRetries, request } from "./api.js";
import { identityOf } from "./identity.js";

const PIECE_BYTES = 16 * 2 ** 20;

/** By recording id, for the uploads that this page has to send: whether it waits for the service. */
export const sending = new Map();
let lastUpload = Promise.resolve();

addEventListener("beforeunload", (event) => sending.size && event.preventDefault());

export const withPaths = (files) =>
  [...files].map((file) => ({ path: file.webkitRelativePath || file.name, file }));

/** The files of a drop, with all that is in its folders. */
export async function dropped(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry());
  const loose = [...transfer.files].filter((_, index) => !entries[index]?.isDirectory);
  const folders = await Promise.all(entries.filter((entry) => entry?.isDirectory).map(filesIn));
  return [...folders.flat(), ...withPaths(loose)];
}

/**
 * Declare files at a route, along with `more` about them. Resolves to the recording's `id`, and to
 * `sent`, which resolves when they have arrived. One upload runs at a time, so that the first
 * night is analysed while the others are still being sent.
 */
export async function upload(route, chosen, more, onChange) {
  const files = chosen.toSorted((a, b) => (a.path < b.path ? -1 : 1));
  const declared = [];
  for (const { path, file } of files) {
    const version = (await identityOf(file)) ?? String(file.lastModified);
    declared.push({ path, size: file.size, version, written: writtenAt(file) });
  }
  const begun = await request(route, { method: "POST", json: { files: declared, ...more } });
  if (sending.has(begun.id)) return { id: begun.id, sent: lastUpload };
  sending.set(begun.id, false);
  onChange();
  const sent = lastUpload.then(() => send(begun, files, onChange));
  lastUpload = sent.catch(() => {});
  return { id: begun.id, sent };
}

export const writtenAt = (file) =>
  file.lastModified > 0 && file.lastModified < 7e12 ? file.lastModified / 1000 : null;

async function send({ id, files: expected }, files, onChange) {
  const onTrouble = () => {
    sending.set(id, true);
    onChange();
  };
  // A phone stops an upload when its screen goes dark. Only a secure page may prevent that.
  const screenLock = await navigator.wakeLock?.request("screen").catch(() => {});
  try {
    for (let { number, path, received, size } of expected) {
      const chosen = files.find((each) => each.path === path);
      while (received < size) {
        const route = `/recordings/${id}/upload/${number}?offset=${received}`;
        const attempt = async () =>
          request(route, { method: "PUT", body: await piece(chosen, received) });
        ({ received } = await withRetries(attempt, onTrouble));
        sending.set(id, false);
      }
    }
  } catch (problem) {
    if (problem.status !== 404) throw problem; // 404 means that it was cancelled
  } finally {
    sending.delete(id);
    screenLock?.release();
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
