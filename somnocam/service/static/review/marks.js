// The annotator's review. Every action, undo included, takes effect here at once, and is then sent
// until the service has saved it. So what a key does never depends on how quick the service is.

import { persistently, request } from "../api.js";
import { toast } from "../page.js";
import { POSTURES } from "../words.js";

const TOUCHING_S = 0.05;
const FAMILIES = { arousal: "arousal", body_movement: "movement", limb_movement: "movement" };
const familyOf = (type) => (type.endsWith("pnea") ? "respiratory" : type in POSTURES ? "posture" : (FAMILIES[type] ?? type));
const stands = (item) => item.status !== "rejected";

export class Marks {
  /** How many actions are not saved yet, and why, if there is trouble. */
  unsaved = 0;
  trouble = "";
  /** Resolves when every action so far has been answered. */
  saved = Promise.resolve();
  /** The items in order of time, without those that an added mark replaces. */
  items = [];
  #all = new Map();
  /** A step gives each key its item, or null for none. */
  #steps = { undo: [], redo: [] };
  #isStale = false;

  constructor(path, review, onChange) {
    Object.assign(this, { path, onChange });
    this.#load(review);
    addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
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
    this.send({ op, keys: items.map(({ key }) => key), ...changes });
  }

  /** Returns the new item's key. */
  add(mark) {
    const id = newId();
    const key = `added-${id}`;
    this.#do({ [key]: { key, family: familyOf(mark.type), status: "added", note: "", detected: null, ...mark } });
    this.send({ op: "add", id, ...mark });
    return key;
  }

  /** `op` is "undo" or "redo". Returns the items that it brought back, or null if it had no step. */
  retrace(op) {
    const step = this.#steps[op].pop();
    if (!step) return null;
    const keys = Object.keys(step).flatMap((key) => [key, this.#all.get(key)?.replaces]);
    this.#apply(step, op === "undo" ? "redo" : "undo");
    this.send({ op });
    return this.items.filter(({ key }) => keys.includes(key));
  }

  finish() {
    this.finished = !this.finished;
    this.send({ op: this.finished ? "finish" : "reopen" });
  }

  /** Actions go in order. `take` gets the service's answer, unless that is a refusal. */
  send(action, path = "/review/actions", take = (answer) => this.#take(answer)) {
    const json = { id: newId(), ...action };
    this.unsaved += 1;
    this.#isStale ||= ["add", "undo", "redo"].includes(action.op);
    this.saved = this.saved.then(async () => {
      const answer = await this.#request(path, { method: "POST", json });
      if (answer) take(answer);
      this.#isStale ||= !answer;
      if (this.unsaved === 1 && this.#isStale) await this.#reload();
      this.unsaved -= 1;
      this.onChange();
    });
    this.onChange();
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
  #take({ totals, item }) {
    this.totals = totals;
    if (this.unsaved > 1 || !item) return;
    this.#all.set(item.key, item);
    this.#list();
  }

  async #reload() {
    const review = await this.#request("/review");
    if (review && this.unsaved === 1) {
      this.#load(review);
      this.#isStale = false;
    }
  }

  /** A full disk or a lapsed token can be put right, so the action waits for that too. */
  async #request(path, options) {
    const onTrouble = (problem) => {
      this.trouble = problem.message;
      this.onChange();
    };
    const isPassing = (problem) => problem.mayPass || [401, 507].includes(problem.status);
    try {
      return await persistently(() => request(this.path + path, options), onTrouble, isPassing);
    } catch (problem) {
      toast(problem.message);
    } finally {
      this.trouble = "";
    }
  }
}

function newId() {
  return [...crypto.getRandomValues(new Uint32Array(3))].map((number) => number.toString(36)).join("");
}
