// How far a recording has got that is not ready yet.

import { request } from "./api.js";
import { element } from "./page.js";
import { sending } from "./upload.js";
import { formatPercent } from "./words.js";

const WAITS = {
  queued: "It is waiting for its turn.",
  cancelling: "It is being cancelled…",
  cancelled: "It was cancelled.",
};

export const isSettled = ({ state }) => ["done", "failed", "cancelled"].includes(state);

/** Says why the latest analysis did not replace the result, if it did not. */
export function setbackOf({ state, reason, has_result }) {
  if (!has_result || !["failed", "cancelled"].includes(state)) return "";
  return `The latest analysis ${state === "failed" ? "failed" : "was cancelled"}, so the result is unchanged. ${reason}`.trim();
}

/** Returns the nodes and texts that show a recording's progress. Some may be false. */
export function progressOf({ id, state, step }) {
  if (!step) return [WAITS[state]];
  const hasShare = step.share !== null;
  const isIdle = state === "uploading" && !sending.has(id);
  return [
    element("progress", { ariaLabel: step.name, ...(hasShare && { value: step.share }) }),
    ` ${step.name} ${hasShare ? formatPercent(step.share) : ""}`,
    isIdle && element("small", {}, "If this has stopped, choose the same files again to carry on."),
    sending.get(id) === false &&
      element("small", {}, "Keep this page open until the upload is done."),
    sending.get(id) &&
      element("small", {}, "The connection is lost. The upload carries on when it is back."),
  ];
}

/** A first upload that is cancelled leaves nothing. Resolves to whether the recording is gone. */
export async function cancel({ id, is_first_upload }) {
  await request(`/recordings/${id}${is_first_upload ? "" : "/analysis"}`, { method: "DELETE" });
  return is_first_upload;
}
