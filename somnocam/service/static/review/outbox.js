// Sends a page's actions in order, and keeps each until it is saved or the annotator has been told.

import { withRetries, request } from "../api.js";

// An action waits while a sign-in, a folder that was moved or a full disk is put right.
const FIXABLE_STATUSES = [401, 404, 507];
const MOVED =
  "This night's folder was renamed, moved or deleted. Put it back as it was, and keep this page open.";
const UNDO_AND_REDO = ["undo", "redo"];

export class Outbox {
  /** The actions that have had no answer yet. Each has its `json`, and the `items` that it is about. */
  waiting = [];
  /** The actions that will never be saved, each with its `reason`. */
  refused = [];
  /** Why the service cannot save at present, or "". */
  trouble = "";
  /** Resolves when every action so far has been answered. */
  #answered = Promise.resolve();
  #onTrouble = () => {};
  #busy = 0;

  /** `onIdle` is awaited whenever the last action has been answered. */
  constructor(path, onChange, onIdle) {
    Object.assign(this, { path, onChange, onIdle });
    addEventListener("beforeunload", (event) => {
      if (this.waiting.length || this.refused.length) event.preventDefault();
    });
  }

  get isBusy() {
    return this.#busy > 0;
  }

  /** `take` gets the service's answer, or undefined if the action was refused. */
  send(route, json, items, take) {
    const action = { json, items };
    this.waiting.push(action);
    this.#busy += 1;
    this.#answered = this.#answered.then(async () => {
      const answer = await this.#post(route, action);
      this.waiting.shift();
      take(answer);
      if (!this.waiting.length) await this.onIdle();
      this.#busy -= 1;
      this.onChange();
    });
    this.onChange();
  }

  /** Resolves when every action so far has been answered, or fails as soon as there is trouble. */
  allSaved() {
    return new Promise((resolve, reject) => {
      this.#onTrouble = () => reject(new Error(this.trouble));
      if (this.trouble) this.#onTrouble();
      this.#answered.then(resolve);
    });
  }

  /** Resolves to the answer, after any trouble has passed. */
  async request(route, options) {
    const onTrouble = (problem) => {
      this.trouble = problem.status === 404 ? MOVED : problem.message;
      this.#onTrouble();
      this.onChange();
    };
    const shouldRetry = (problem) =>
      problem.isTemporary || FIXABLE_STATUSES.includes(problem.status);
    try {
      return await withRetries(() => request(this.path + route, options), onTrouble, shouldRetry);
    } finally {
      this.trouble = "";
    }
  }

  async #post(route, action) {
    try {
      if (!action.reason) return await this.request(route, { method: "POST", json: action.json });
    } catch (problem) {
      action.reason = problem.message;
      // Without the refused step, an undo would take back another one than the annotator meant.
      for (const later of this.waiting)
        if (UNDO_AND_REDO.includes(later.json.op)) later.reason ??= problem.message;
    }
    this.refused.push(action);
  }
}
