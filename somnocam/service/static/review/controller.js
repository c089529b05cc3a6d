// What the annotator is looking at, and everything that they can do to it.

import { OUTDATED } from "./notices.js";
import { clamp, toast } from "../page.js";
import { formatCount, nameOf, formatDuration } from "../words.js";

export const PAGES = [30, 60, 120, 300, 600];
const LEAD_S = 5;
const NUDGE_S = 0.5;
const OWN_FAMILIES = ["unusable", "posture", "note"];
const TO_DO = "pending";

/** The filters of the list, each as its words and its test. */
export const FAMILIES = {
  respiratory: [
    "Breathing events",
    (item) =>
      item.family === "respiratory" || item.key.includes("apnea") || item.key.includes("hypopnea"),
  ],
  arousal: ["Arousals", (item) => item.family === "arousal"],
  movement: ["Movements, turns", (item) => ["movement", "turn"].includes(item.family)],
  other: ["Snores, desaturations", (item) => ["snore", "desaturation"].includes(item.family)],
  marks: ["Notes, spans", (item) => OWN_FAMILIES.includes(item.family) || item.note],
  all: ["Everything", () => true],
};
export const STATES = {
  any: ["Any state", () => true],
  pending: ["To do", (item) => item.status === TO_DO],
  kept: ["Accepted", (item) => ![TO_DO, "rejected"].includes(item.status)],
  rejected: ["Rejected", (item) => item.status === "rejected"],
};

export class ReviewController {
  page = { onset_s: 0, duration_s: 120 };
  family = "respiratory";
  state = "any";
  isLeastCertainFirst = false;
  /** The service's comparison of the finished reviews, while it is shown. */
  agreement = null;
  #selectedKey = null;
  /** After a page was accepted or a mark added, the time from which to find the next event to do. */
  #resumeAt = null;
  #spanStart = null;
  #drawnSpan = null;

  constructor(night, marks, player) {
    Object.assign(this, { night, marks, player });
  }

  /** The lines of the list. The selected one stays, even if it no longer passes the filters. */
  get listed() {
    if (this.agreement) return this.agreement.differences.map(asLine);
    const passes = (item) => FAMILIES[this.family][1](item) && STATES[this.state][1](item);
    const certainty = (item) => (this.isLeastCertainFirst ? (item.detected?.confidence ?? 2) : 0);
    return this.marks.items
      .filter((item) => item.key === this.#selectedKey || passes(item))
      .sort((a, b) => certainty(a) - certainty(b));
  }

  get selected() {
    return this.agreement
      ? this.listed.find(({ key }) => key === this.#selectedKey)
      : this.marks.find(this.#selectedKey);
  }

  /** The span that was dragged, or that runs from where it was started to the cursor. */
  get span() {
    const edges =
      this.#drawnSpan ?? (this.#spanStart === null ? null : [this.#spanStart, this.player.time]);
    return edges && { onset_s: Math.min(...edges), duration_s: Math.abs(edges[1] - edges[0]) };
  }

  pick(item) {
    this.#selectedKey = item.key;
    this.#resumeAt = null;
  }

  /** Select an item, bring it to the middle of the page, and play it with a little on each side. */
  visit(item, { play = true } = {}) {
    const start = Math.max(item.onset_s - LEAD_S, 0);
    this.pick(item);
    this.clearSpan();
    this.#turnTo(Math.min(item.onset_s + (item.duration_s - this.page.duration_s) / 2, start));
    if (play) this.player.play(start, item.onset_s + item.duration_s + LEAD_S);
    else this.player.seek(start);
    const lines = this.listed;
    const ahead = lines.slice(lines.findIndex(({ key }) => key === item.key) + 1).slice(0, 4);
    const starts = ahead.map(({ onset_s }) => onset_s - LEAD_S);
    this.player.prepare([
      start,
      ...starts.slice(0, 2),
      ...starts.flatMap((time) => [time, time + this.night.clip_s]),
    ]);
  }

  visitFirstToDo() {
    const first = this.listed.find(({ status }) => status === TO_DO) ?? this.listed[0];
    if (first) this.visit(first, { play: false });
    else this.player.seek(0);
  }

  /** Go to the next or the previous line. After the last, go back to any that is still to do. */
  step(direction) {
    const next = (direction > 0 && this.#nextToDo()) || this.#neighbour(direction);
    if (next) return this.visit(next);
    if (direction < 0) return toast("That was the first.");
    // A difference whose settlement is still on its way is done, although it does not say so yet.
    const sent = this.marks.outbox.waiting.map(({ json }) => json.key);
    const left = this.listed.filter(({ key, status }) => status === TO_DO && !sent.includes(key));
    const skipped = left.find(({ key }) => key !== this.#selectedKey);
    if (skipped) {
      this.visit(skipped);
      return toast("Back to the first that is still to do.");
    }
    const mayFinish = !left.length && !this.agreement && !this.marks.finished;
    toast(`That was the last. ${mayFinish ? "Press V to finish the review." : ""}`);
  }

  seek(time) {
    this.player.seek(time);
    this.follow();
  }

  jump(time) {
    this.#resumeAt = null;
    this.#selectedKey = null;
    this.#turnTo(time - this.page.duration_s / 2);
    this.player.seek(time);
  }

  turnPage(direction) {
    this.#resumeAt = null;
    this.#turnTo(this.page.onset_s + direction * this.page.duration_s);
    this.seek(this.player.time + direction * this.page.duration_s);
  }

  zoom(direction) {
    const duration_s =
      PAGES[clamp(PAGES.indexOf(this.page.duration_s) + direction, 0, PAGES.length - 1)];
    const share = (this.player.time - this.page.onset_s) / this.page.duration_s;
    this.page = { duration_s };
    this.#turnTo(this.player.time - share * duration_s);
  }

  /** Keep the cursor on the page. */
  follow() {
    const share = (this.player.time - this.page.onset_s) / this.page.duration_s;
    if (share < 0 || share > 1)
      this.#turnTo(this.player.time - (share < 0 ? 0.8 : 0.1) * this.page.duration_s);
  }

  /** Accept, reject or edit the selected item, and go to the next. */
  decide(op, changes) {
    const item = this.#selectedIfEditable();
    if (!item) return;
    if (changes && OWN_FAMILIES.includes(item.family))
      return toast("Only an event can be given a type.");
    this.marks.change([item], op, changes);
    const restored = op === "reject" && item.replaces && this.marks.find(item.replaces);
    if (!restored) return this.step(1);
    this.pick(restored);
    toast(`Your mark is removed, and the ${nameOf(restored.type).toLowerCase()} is back.`);
  }

  /** Accept the listed events that are still to do and lie mostly on this page, and turn it. */
  acceptPage() {
    if (!this.mayEdit()) return;
    const share = (item) =>
      (item.onset_s + item.duration_s / 2 - this.page.onset_s) / this.page.duration_s;
    const items = this.listed.filter(
      (item) => item.status === TO_DO && share(item) >= 0 && share(item) < 1,
    );
    if (items.length) this.marks.change(items, "accept");
    toast(
      items.length
        ? `Accepted ${formatCount(items.length, "event")}. Z undoes that.`
        : "That page had nothing left to accept.",
    );
    this.#selectedKey = null;
    this.clearSpan();
    this.player.pause();
    this.#turnTo(this.page.onset_s + this.page.duration_s);
    this.seek(this.page.onset_s);
    this.#resumeAt = this.page.onset_s;
  }

  /** Move the start or the end of the selected item. */
  nudge(start, end) {
    const item = this.#selectedIfEditable();
    if (!item) return;
    const last = Math.min(item.onset_s + item.duration_s + end * NUDGE_S, this.night.duration);
    const onset_s = Math.max(item.onset_s + start * NUDGE_S, 0);
    if (last - onset_s < NUDGE_S) return;
    this.resize(item, { onset_s, duration_s: last - onset_s });
    this.player.pause();
    this.seek(start ? onset_s : last);
  }

  resize({ key }, edges) {
    if (!this.mayEdit()) return;
    this.#selectedKey = key;
    this.marks.change([this.selected], "edit", edges);
  }

  startSpan() {
    this.#spanStart = this.span ? null : this.player.time;
    this.#drawnSpan = null;
  }

  drawSpan(from, to) {
    this.#drawnSpan = [from, to];
  }

  clearSpan() {
    this.#spanStart = null;
    this.#drawnSpan = null;
  }

  escape() {
    if (this.span) this.clearSpan();
    else this.#selectedKey = null;
  }

  /** `mayReplace` is asked about a detected event that is in the way, and resolves to the answer. */
  async addEvent(mayReplace) {
    if (!this.mayEdit()) return;
    this.player.pause();
    const span = this.#spanOr({ onset_s: this.player.time, duration_s: 10 });
    const [other, ...more] = this.marks.overlapping(span);
    if (!other) return this.#add({ type: "apnea" }, span);
    const words = `the ${nameOf(other.type).toLowerCase()} of ${formatDuration(other.duration_s)} at ${this.night.clock(other.onset_s)}`;
    if (more.length)
      return toast(
        `That would overlap ${more.length + 1} breathing events. Reject them, or mark a shorter span.`,
      );
    if (other.status === "added")
      return toast(`That would overlap ${words}, which you added. Move its edges instead.`);
    if (await mayReplace(`The new event overlaps ${words}.`))
      this.#add({ type: "apnea", note: other.note, replaces: other.key }, span);
  }

  markUnusable() {
    const epoch = { onset_s: 30 * Math.floor(this.player.time / 30), duration_s: 30 };
    this.#add({ type: "unusable" }, this.#spanOr(epoch));
  }

  /** Set the posture of the span, or else of the whole stretch that the cursor is in. */
  correctPosture(type) {
    const { time } = this.player;
    const stretch = this.night
      .postures(this.marks.items)
      .findLast((part) => part.onset_s <= time && time < part.onset_s + part.duration_s);
    if (!this.span && stretch?.key) return this.resize(stretch, { type });
    this.#add({ type }, this.#spanOr(stretch ?? { onset_s: time, duration_s: 30 }));
  }

  /** Put a note on the selected item, or else at the cursor. */
  writeNote(note) {
    if (this.selected && !this.span)
      return this.mayEdit() && this.marks.change([this.selected], "edit", { note });
    if (note)
      this.#add({ type: "note", note }, this.#spanOr({ onset_s: this.player.time, duration_s: 5 }));
  }

  /** `op` is "undo" or "redo". What it changed is brought into view. */
  undoOrRedo(op) {
    if (!this.mayEdit()) return;
    const shown = JSON.stringify(this.marks.items);
    const changed = this.marks.undoOrRedo(op);
    if (!changed) return toast(`There is nothing to ${op}.`);
    if (!changed.length && shown === JSON.stringify(this.marks.items))
      toast(
        `That step, which is now ${op === "undo" ? "undone" : "redone"}, lies outside what was analysed.`,
      );
    this.player.pause();
    if (changed.length) this.visit(changed[0], { play: false });
    else this.#selectedKey = null;
  }

  /** `mayLeaveUndecided` is asked about any undecided events, and resolves to the answer. */
  async finish(mayLeaveUndecided) {
    const { undecided, isEmpty, finished } = this.marks;
    if (!finished && undecided.length) {
      const left = `You have ${formatCount(undecided.length, "breathing event")} still to decide.`;
      if (isEmpty) return toast(`Nothing is decided yet, so there is no review to finish. ${left}`);
      this.player.pause();
      if (!(await mayLeaveUndecided(left))) return this.#visitUndecided(undecided[0]);
    }
    this.agreement = null;
    this.marks.finish();
    toast(
      this.marks.finished
        ? "The review is finished. Press C to compare it with the others."
        : "The review is open again.",
    );
  }

  /** Show a comparison of the finished reviews, or with null, one's own review again. */
  showAgreement(agreement) {
    this.agreement = agreement;
    this.#selectedKey = null;
    this.visitFirstToDo();
  }

  /** Let the version of the annotator with this index stand. */
  settle(index) {
    const choice = Object.keys(this.agreement.totals)[index];
    const line = this.selected;
    if (!choice || !line) return;
    this.step(1);
    this.marks.settle(line, choice, (agreement) => {
      this.agreement &&= agreement;
    });
  }

  /** Returns whether the review can be changed, and otherwise says why not. */
  mayEdit() {
    if (this.marks.isOutdated) toast(OUTDATED);
    else if (this.agreement) toast("Press C to go back to your own review.");
    else if (this.marks.finished) toast("This review is finished. Press V to reopen it.");
    return !this.marks.isOutdated && !this.agreement && !this.marks.finished;
  }

  #visitUndecided(item) {
    this.agreement = null;
    this.family = "respiratory";
    this.state = "any";
    this.visit(item, { play: false });
  }

  /** Returns the event to go on with after a page was accepted or a mark added, if there is one. */
  #nextToDo() {
    if (this.#resumeAt === null) return undefined;
    const isAhead = (item) =>
      this.isLeastCertainFirst || item.onset_s + item.duration_s > this.#resumeAt;
    return this.listed.find((item) => item.status === TO_DO && isAhead(item));
  }

  /** Returns the line after or before the selected one. With none, the nearest in time that way. */
  #neighbour(direction) {
    const lines = direction > 0 ? this.listed : this.listed.reverse();
    const index = lines.findIndex(({ key }) => key === this.#selectedKey);
    if (index >= 0) return lines[index + 1];
    return lines.find((item) => direction * (item.onset_s - this.player.time) > 0);
  }

  /** Returns the span that was drawn, or else `fallback`, cut to the night. */
  #spanOr(fallback) {
    const span = this.span?.duration_s >= NUDGE_S ? this.span : fallback;
    const onset_s = Math.min(span.onset_s, this.night.duration - NUDGE_S);
    return { onset_s, duration_s: Math.min(span.duration_s, this.night.duration - onset_s) };
  }

  #add(mark, span) {
    if (!this.mayEdit()) return;
    this.#selectedKey = this.marks.add({ ...mark, ...span });
    this.#resumeAt = span.onset_s;
    this.clearSpan();
    this.player.pause();
  }

  /** Returns the selected item if it can be changed, and otherwise says why not. */
  #selectedIfEditable() {
    if (!this.selected) toast("No event is selected. Press ↓ for the next one.");
    return this.selected && this.mayEdit() ? this.selected : null;
  }

  #turnTo(onset_s) {
    this.page = {
      ...this.page,
      onset_s: clamp(onset_s, 0, this.night.duration - this.page.duration_s),
    };
  }
}

function asLine({ key, versions, settled, chosen }) {
  const first = Object.values(versions).find(Boolean);
  return { ...(settled ?? first), key, versions, chosen, status: settled?.status ?? TO_DO };
}
