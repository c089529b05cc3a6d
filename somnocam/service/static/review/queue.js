// Runs what the annotator presses, in the order in which it was pressed.

import { withErrorToast } from "../page.js";

/** An action runs at once, unless an earlier one still waits for a dialog or for the service. */
export class ActionQueue {
  #actions = [];

  constructor(onChange) {
    this.onChange = onChange;
  }

  async add(action) {
    this.#actions.push(action);
    if (this.#actions.length > 1) return;
    while (this.#actions.length) {
      const running = withErrorToast(this.#actions[0]);
      this.onChange();
      await running;
      this.onChange();
      this.#actions.shift();
    }
  }

  /** Forgets the actions behind the one that is running, and returns how many there were. */
  dropWaiting() {
    return this.#actions.splice(1).length;
  }
}
