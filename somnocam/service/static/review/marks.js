// The annotator's review. An action shows at once, and is sent until the service has saved it.

import { persistently, request } from "../api.js";
import { toast } from "../page.js";

const FAMILIES = { arousal: "arousal", body_movement: "movement", limb_movement: "movement" };

export class Marks {
  /** How many actions are not saved yet, and why, if there is trouble. */
  unsaved = 0;
  trouble = "";
  #queue = Promise.resolve();
  #isStale = false;

  constructor(path, review, onChange) {
    Object.assign(this, { path, onChange }, review);
    addEventListener("beforeunload", (event) => this.unsaved && event.preventDefault());
  }

  find(key) {
    return this.items.find((item) => item.key === key);
  }

  /** `op` is "accept", "reject" or "edit". */
  change(item, op, changes = {}) {
    const isNote = op === "edit" && "note" in changes;
    const kept = item.status === "added" ? "added" : op === "edit" ? "edited" : "accepted";
    Object.assign(item, changes, {
      status: isNote ? item.status : op === "reject" ? "rejected" : kept,
      family: changes.type ? (FAMILIES[changes.type] ?? "respiratory") : item.family,
    });
    return this.send({ op, key: item.key, ...changes });
  }

  /** Returns the new item's key. */
  add(family, mark) {
    const id = newId();
    this.items.push({ key: `added-${id}`, family, status: "added", note: "", detected: null, ...mark });
    this.items.sort((a, b) => a.onset_s - b.onset_s);
    this.send({ op: "add", id, ...mark });
    return `added-${id}`;
  }

  /** Actions go in order. Resolves to the service's answer, or to nothing if it refused. */
  send(action, path = "/review/actions") {
    const json = { id: newId(), ...action };
    this.unsaved += 1;
    this.#isStale ||= !["accept", "reject", "edit"].includes(action.op);
    this.#queue = this.#queue.then(async () => {
      const saved = await this.#request(path, { method: "POST", json });
      if (saved?.totals && "item" in saved) this.#take(saved);
      if (this.unsaved === 1 && (this.#isStale || !saved)) await this.#reload();
      this.#isStale ||= !saved;
      this.unsaved -= 1;
      this.onChange();
      return saved;
    });
    this.onChange();
    return this.#queue;
  }

  #take({ key, item, ...standing }) {
    Object.assign(this, standing);
    if (this.unsaved === 1 && item) Object.assign(this.find(key) ?? {}, item);
    else this.#isStale = true;
  }

  async #reload() {
    const review = await this.#request("/review");
    if (review && this.unsaved === 1) {
      Object.assign(this, review);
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
