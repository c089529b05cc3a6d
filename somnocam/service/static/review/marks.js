// The annotator's review. Every action, undo included, takes effect here at once, and is then sent
// until the service has saved it. So what a key does never depends on how quick the service is.

import { Outbox } from "./outbox.js";
import { reported } from "../page.js";
import { POSTURES } from "../words.js";

const TOUCHING_S = 0.05;
const FAMILIES = { arousal: "arousal", body_movement: "movement", limb_movement: "movement" };
const familyOf = (type) => (type.endsWith("pnea") ? "respiratory" : type in POSTURES ? "posture" : (FAMILIES[type] ?? type));
const stands = (item) => item.status !== "rejected";

export class Marks {
  /** Whether the night was analysed again, so that this page's seconds are no longer the result's. */
  isOutdated = false;
  /** The items in order of time, without those that an added mark replaces. */
  items = [];
  #all = new Map();
  /** A step gives each key its item, or null for none. */
  #steps = { undo: [], redo: [] };
  #isStale = false;

  constructor(path, review, onChange) {
    this.path = path;
    this.outbox = new Outbox(path, onChange, () => this.#reloadIfStale());
    this.#load(review);
  }

  find(key) {
    return this.items.find((item) => item.key === key);
  }

  /** The breathing events that stand and share time with a span, other than the span itself. */
  overlapping({ key, onset_s, duration_s }) {
    const shared = (item) => Math.min(item.onset_s + item.duration_s, onset_s + duration_s) - Math.max(item.onset_s, onset_s);
    return this.items.filter((item) => item.key !== key && item.family === "respiratory" && stands(item) && shared(item) > TOUCHING_S);
  }

  /** `op` is "accept", "reject" or "edit". All the items change in one step. */
  change(items, op, changes = {}) {
    const changed = (item) => {
      const kept = item.key.startsWith("added-") ? "added" : op === "edit" || item.status === "edited" ? "edited" : "accepted";
      const status = "note" in changes ? item.status : op === "reject" ? "rejected" : kept;
      return { ...item, ...changes, status, family: changes.type ? familyOf(changes.type) : item.family };
    };
    this.#do(Object.fromEntries(items.map((item) => [item.key, changed(item)])));
    this.#send({ op, keys: items.map(({ key }) => key), ...changes }, items);
  }

  /** Returns the new item's key. */
  add(mark) {
    const id = newId();
    const key = `added-${id}`;
    this.#do({ [key]: { key, family: familyOf(mark.type), status: "added", note: "", detected: null, ...mark } });
    this.#send({ op: "add", id, ...mark }, [mark]);
    return key;
  }

  /** `op` is "undo" or "redo". Returns the items that it brought back, or null if it had no step. */
  retrace(op) {
    const step = this.#steps[op].pop();
    if (!step) return null;
    const keys = Object.keys(step).flatMap((key) => [key, this.#all.get(key)?.replaces]);
    this.#apply(step, op === "undo" ? "redo" : "undo");
    this.#send({ op });
    return this.items.filter(({ key }) => keys.includes(key));
  }

  finish() {
    this.finished = !this.finished;
    this.#send({ op: this.finished ? "finish" : "reopen" });
  }

  /** Let the version of the annotator named `choice` stand. `take` gets the comparison that follows. */
  settle(line, choice, take) {
    this.#send({ key: line.key, choice }, [line], "/agreement/settlements", take);
  }

  /** The timeline says which analysis the seconds and keys are of, so that no other takes them. */
  #send(action, items = [], route = "/review/actions", take = (answer) => this.#take(answer)) {
    this.#isStale ||= ["add", "undo", "redo"].includes(action.op);
    this.outbox.send(route, { id: newId(), timeline: this.timeline, ...action }, items, (answer) => {
      if (answer) take(answer);
      else this.#isStale = true;
    });
  }

  #do(step) {
    this.#steps.redo = [];
    this.#apply(step, "undo");
  }

  #apply(step, history) {
    this.#steps[history].push(Object.fromEntries(Object.keys(step).map((key) => [key, this.#all.get(key) ?? null])));
    for (const [key, item] of Object.entries(step)) {
      if (item) this.#all.set(key, item);
      else this.#all.delete(key);
    }
    this.#list();
  }

  #list() {
    const all = [...this.#all.values()];
    const hidden = new Set(all.filter(stands).map(({ replaces }) => replaces));
    const inPlace = (item) => ({ ...item, detected: (stands(item) && this.#all.get(item.replaces)?.detected) || null });
    this.items = all
      .filter(({ key }) => !hidden.has(key))
      .map((item) => (item.replaces ? inPlace(item) : item))
      .sort((a, b) => a.onset_s - b.onset_s || (a.key < b.key ? -1 : 1));
  }

  #load({ items, replaced, undo, redo, ...standing }) {
    Object.assign(this, standing);
    this.#all = new Map([...items, ...replaced].map((item) => [item.key, item]));
    this.#steps = { undo, redo };
    this.#list();
  }

  /** An answer may be older than what is shown, so only the last one's item is taken. */
  #take({ totals, item, timeline }) {
    this.isOutdated ||= timeline !== this.timeline;
    if (this.isOutdated) return;
    this.totals = totals;
    if (this.outbox.waiting.length || !item) return;
    this.#all.set(item.key, item);
    this.#list();
  }

  async #reloadIfStale() {
    if (!this.#isStale) return;
    const review = await reported(() => this.outbox.request("/review"));
    if (!review) return;
    this.isOutdated ||= review.timeline !== this.timeline;
    if (this.isOutdated || this.outbox.waiting.length) return;
    this.#load(review);
    this.#isStale = false;
  }
}

function newId() {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((number) => number.toString(36)).join("");
}
