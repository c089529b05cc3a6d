// The annotator's review. Every action, undo included, takes effect here at once, and is then sent
// until the service has saved it. So what a key does never depends on how quick the service is.

import { Outbox } from "./outbox.js";
import { request } from "../api.js";
import { pause, withErrorToast } from "../page.js";
import { POSTURES } from "../words.js";

const TOUCHING_S = 0.05;
const PATIENCE_MS = 15_000;
const FAMILIES = { arousal: "arousal", body_movement: "movement", limb_movement: "movement" };
const isNotRejected = (item) => item.status !== "rejected";

function familyOf(type) {
  if (type.endsWith("pnea")) return "respiratory";
  if (type in POSTURES) return "posture";
  return FAMILIES[type] ?? type;
}

/** Returns the status that an action gives an item. A note decides nothing. */
function statusAfter(item, op, changes) {
  if ("note" in changes) return item.status;
  if (op === "reject") return "rejected";
  if (item.key.startsWith("added-")) return "added";
  return op === "edit" || item.status === "edited" ? "edited" : "accepted";
}

export class Marks {
  /** Whether the night was analysed again, so that this page's seconds are no longer the result's. */
  isOutdated = false;
  /** The items in order of time, without those that an added mark replaces. */
  items = [];
  #all = new Map();
  /** A step has the `id` of its action, and `items`, which gives each key its item or null. */
  #steps = { undo: [], redo: [] };
  /** The actions that this page may undo: its own, and those from before it was opened. */
  #ownIds;
  #isStale = false;

  constructor(path, review, onChange) {
    this.path = path;
    this.outbox = new Outbox(path, onChange, () => this.#reloadIfStale());
    this.#ownIds = new Set([...review.undo_ids, ...review.redo_ids]);
    this.#load(review);
  }

  /** The detected breathing events that are still to be decided. */
  get undecided() {
    return this.items.filter(
      ({ status, detected }) =>
        status === "pending" && detected && familyOf(detected.type) === "respiratory",
    );
  }

  /** Whether the review says nothing yet. */
  get isEmpty() {
    const isRemoved = ({ key, status }) => key.startsWith("added-") && status === "rejected";
    return this.items.every((item) => isRemoved(item) || (item.status === "pending" && !item.note));
  }

  /** Returns why a breathing event that stands is not in the index, or else undefined. */
  whyNotCounted({ key, status }) {
    return status === "rejected" ? undefined : this.not_counted[key];
  }

  find(key) {
    return this.items.find((item) => item.key === key);
  }

  /** The breathing events that stand and share time with a span, other than the span itself. */
  overlapping({ key, onset_s, duration_s }) {
    const shared = (item) =>
      Math.min(item.onset_s + item.duration_s, onset_s + duration_s) -
      Math.max(item.onset_s, onset_s);
    return this.items.filter(
      (item) =>
        item.key !== key &&
        item.family === "respiratory" &&
        isNotRejected(item) &&
        shared(item) > TOUCHING_S,
    );
  }

  /** `op` is "accept", "reject" or "edit". All the items change in one step. */
  change(items, op, changes = {}) {
    const changed = (item) => {
      const status = statusAfter(item, op, changes);
      return {
        ...item,
        ...changes,
        status,
        family: changes.type ? familyOf(changes.type) : item.family,
      };
    };
    const id = newId();
    this.#applyNewStep(id, Object.fromEntries(items.map((item) => [item.key, changed(item)])));
    this.#send({ op, id, keys: items.map(({ key }) => key), ...changes }, items);
  }

  /** Returns the new item's key. */
  add(mark) {
    const id = newId();
    const key = `added-${id}`;
    this.#applyNewStep(id, {
      [key]: {
        key,
        family: familyOf(mark.type),
        status: "added",
        note: "",
        detected: null,
        ...mark,
      },
    });
    this.#send({ op: "add", id, ...mark }, [mark]);
    return key;
  }

  /** `op` is "undo" or "redo". Returns the items that it brought back, or null if it had no step. */
  undoOrRedo(op) {
    const step = this.#steps[op].pop();
    if (!step) return null;
    const keys = Object.keys(step.items).flatMap((key) => [key, this.#all.get(key)?.replaces]);
    this.#apply(step, op === "undo" ? "redo" : "undo");
    this.#send({ op, step: step.id });
    return this.items.filter(({ key }) => keys.includes(key));
  }

  finish() {
    this.finished = !this.finished;
    this.#send({ op: this.finished ? "finish" : "reopen" });
  }

  /** Let the version of the annotator named `choice` stand. `take` gets the comparison that follows. */
  settle(line, choice, take) {
    this.#send({ key: line.key, choice }, [line], "/agreement/settlements", (agreement) => {
      this.in_use = agreement.in_use;
      take(agreement);
    });
  }

  /** Resolves to the comparison, once all that was pressed before is saved. It never waits long. */
  async fetchAgreement() {
    const fetched = this.outbox.allSaved().then(() => request(`${this.path}/agreement`));
    const agreement = await Promise.race([fetched, pause(PATIENCE_MS)]);
    if (!agreement) throw new Error("The service does not answer. Try again later.");
    this.in_use = agreement.in_use;
    return agreement;
  }

  /** The timeline says which analysis the seconds and keys are of, so that no other takes them. */
  #send(
    action,
    items = [],
    route = "/review/actions",
    take = (answer) => this.#takeAnswer(answer),
  ) {
    this.#isStale ||= ["add", "undo", "redo"].includes(action.op);
    this.outbox.send(
      route,
      { id: newId(), timeline: this.timeline, ...action },
      items,
      (answer) => {
        if (answer) return take(answer);
        this.#isStale = true;
        this.#ownIds.delete(action.step); // A step that cannot be undone must not block the earlier ones.
      },
    );
  }

  #applyNewStep(id, items) {
    this.#ownIds.add(id);
    this.#steps.redo = [];
    this.#apply({ id, items }, "undo");
  }

  #apply({ id, items }, history) {
    const before = Object.keys(items).map((key) => [key, this.#all.get(key) ?? null]);
    this.#steps[history].push({ id, items: Object.fromEntries(before) });
    for (const [key, item] of Object.entries(items)) {
      if (item) this.#all.set(key, item);
      else this.#all.delete(key);
    }
    this.#updateItems();
  }

  #updateItems() {
    const all = [...this.#all.values()];
    const hidden = new Set(all.filter(isNotRejected).map(({ replaces }) => replaces));
    const inPlace = (item) => ({
      ...item,
      detected: (isNotRejected(item) && this.#all.get(item.replaces)?.detected) || null,
    });
    this.items = all
      .filter(({ key }) => !hidden.has(key))
      .map((item) => (item.replaces ? inPlace(item) : item))
      .sort((a, b) => a.onset_s - b.onset_s || (a.key < b.key ? -1 : 1));
  }

  #load({ items, replaced, undo, redo, undo_ids, redo_ids, ...standing }) {
    Object.assign(this, standing);
    this.#all = new Map([...items, ...replaced].map((item) => [item.key, item]));
    const ownSteps = (steps, ids) =>
      ids.map((id, index) => ({ id, items: steps[index] })).filter(({ id }) => this.#ownIds.has(id));
    this.#steps = { undo: ownSteps(undo, undo_ids), redo: ownSteps(redo, redo_ids) };
    this.#updateItems();
  }

  /** An answer may be older than what is shown, so only the last one's item is taken. */
  #takeAnswer({ totals, not_counted, in_use, item, timeline }) {
    this.isOutdated ||= timeline !== this.timeline;
    if (this.isOutdated) return;
    Object.assign(this, { totals, not_counted, in_use });
    if (this.outbox.waiting.length || !item) return;
    this.#all.set(item.key, item);
    this.#updateItems();
  }

  async #reloadIfStale() {
    if (!this.#isStale) return;
    const review = await withErrorToast(() => this.outbox.request("/review"));
    if (!review) return;
    this.isOutdated ||= review.timeline !== this.timeline;
    if (this.isOutdated || this.outbox.waiting.length) return;
    this.#load(review);
    this.#isStale = false;
  }
}

function newId() {
  return [...crypto.getRandomValues(new Uint32Array(3))]
    .map((number) => number.toString(36))
    .join("");
}
