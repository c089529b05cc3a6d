// What the annotator must not miss: unsaved work, marks that are not counted, and doubts.

import { explainOthers } from "./explanations.js";
import { $ } from "../page.js";
import { formatCount, nameOf } from "../words.js";

const VERBS = {
  accept: "Accept",
  reject: "Reject",
  edit: "Change",
  add: "Add",
  undo: "Undo",
  redo: "Redo",
  finish: "Finish the review",
  reopen: "Reopen the review",
};
export const OUTDATED =
  "This night was analysed again after the page was opened. Load the page again.";

export function showNotices({ marks, night }, doubts, onChange) {
  const { outbox, isOutdated } = marks;
  const held = outbox.trouble ? outbox.waiting : [];
  const unsaved = [...outbox.refused, ...held];
  const reasons = new Set(
    [...outbox.refused.map(({ reason }) => reason), outbox.trouble, isOutdated && OUTDATED].filter(
      Boolean,
    ),
  );
  Object.assign($("#saving"), {
    textContent: statusOf(marks, unsaved.length),
    className: reasons.size ? "concern" : "muted",
  });

  $("#unsaved").hidden = !reasons.size;
  setText($("#unsaved-why"), [...reasons].join(" "));
  setText(
    $("#unsaved-what"),
    unsaved.length
      ? `Not saved: ${unsaved.map((action) => describeAction(action, night.clock)).join("; ")}.`
      : "",
  );
  const button = $("#unsaved button");
  button.hidden = !outbox.refused.length && !isOutdated;
  setText(button, isOutdated ? "Load again" : "Dismiss");
  button.onclick = () => {
    outbox.refused = [];
    if (isOutdated) location.reload();
    onChange();
  };

  const notes = [...doubts, ...explainOthers(night), ...marks.notes].join(" ");
  $("#notes").hidden = !notes;
  setText($("#notes"), notes);
}

function statusOf({ outbox, isOutdated }, unsaved) {
  if (unsaved) return `${unsaved} not saved${outbox.refused.length ? "" : " yet"}`;
  if (isOutdated) return "Out of date";
  return outbox.isBusy ? "Saving…" : "All saved";
}

function describeAction({ json, items }, clock) {
  const verb = json.choice ? `Take ${json.choice}'s` : VERBS[json.op];
  if (!items.length) return verb;
  const what =
    items.length > 1
      ? `${formatCount(items.length, "event")} from`
      : `${nameOf(items[0].type).toLowerCase()} at`;
  return `${verb} ${what} ${clock(items[0].onset_s)}${json.note ? `, with the note “${json.note}”` : ""}`;
}

/** Text that stays the same is left alone, so that it can be selected and is not read out again. */
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}
