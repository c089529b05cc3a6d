// Each trace's name, its value at the cursor, and its buttons. The browser remembers the settings.

import { clamp, element, toast } from "../page.js";

const GAINS = [0.25, 0.5, 1, 2, 4, 8];

export class Lanes {
  /** The one that the keys act on. It is not marked until a key is used. */
  #chosen = null;

  /** `box` lies over the traces, and `bar` offers the hidden ones again. */
  constructor(box, bar, lanes, onChange) {
    const remembered = JSON.parse(localStorage.getItem("traces") ?? "{}");
    Object.assign(this, { box, bar, onChange });
    this.all = lanes.map((lane) => ({
      ...lane,
      gain: 1,
      isHidden: false,
      ...remembered[lane.name],
    }));
    for (const lane of this.all) this.#build(lane);
    this.#show();
  }

  get shown() {
    return this.all.filter(({ isHidden }) => !isHidden);
  }

  chooseNext() {
    this.#chosen = this.all[(this.all.indexOf(this.#chosen) + 1) % this.all.length];
    if (this.#chosen.isHidden) toast(`${this.#chosen.name} is hidden. Shift I shows it.`);
    this.#show();
  }

  amplify(direction, lane = (this.#chosen ??= this.all[0])) {
    lane.gain = GAINS[clamp(GAINS.indexOf(lane.gain) + direction, 0, GAINS.length - 1)];
    this.#remember(lane);
  }

  toggle(lane = (this.#chosen ??= this.all[0])) {
    lane.isHidden = !lane.isHidden;
    this.#remember(lane);
  }

  /** Lie over the traces, and read each at the cursor. */
  place(top, height, cursor) {
    Object.assign(this.box.style, { top: `${top}px`, height: `${height}px` });
    for (const lane of this.shown) {
      const values = lane.signals.map(
        ({ values, rate_hz }) => values[Math.min(Math.round(cursor * rate_hz), values.length - 1)],
      );
      const spelt = values.map((value) =>
        Number.isFinite(value) ? value.toFixed(lane.unit ? 0 : 2) : "–",
      );
      const text = [spelt.join(" / "), lane.unit, lane.gain !== 1 && `(×${lane.gain})`]
        .filter(Boolean)
        .join(" ");
      if (lane.output.value !== text) lane.output.value = text;
    }
  }

  #build(lane) {
    const button = (text, label, action) =>
      element(
        "button",
        {
          title: label,
          ariaLabel: label,
          onclick: action,
          onmousedown: (event) => event.preventDefault(),
        },
        text,
      );
    lane.output = element("output", { ariaLabel: `${lane.name} at the cursor`, ariaLive: "off" });
    lane.chip = button(`Show ${lane.name}`, `Show ${lane.name}`, () => this.toggle(lane));
    lane.row = element(
      "div",
      {},
      element("p", {}, lane.name, lane.output),
      button("+", `Raise the gain of ${lane.name}`, () => this.amplify(1, lane)),
      button("−", `Lower the gain of ${lane.name}`, () => this.amplify(-1, lane)),
      button("×", `Hide ${lane.name}`, () => this.toggle(lane)),
    );
    lane.row.style.flex = `${lane.weight} 1 0`;
  }

  #remember({ name, gain, isHidden }) {
    const remembered = JSON.parse(localStorage.getItem("traces") ?? "{}");
    localStorage.setItem("traces", JSON.stringify({ ...remembered, [name]: { gain, isHidden } }));
    this.#show();
  }

  #show() {
    const hidden = this.all.filter(({ isHidden }) => isHidden);
    for (const lane of this.all) lane.row.classList.toggle("chosen", lane === this.#chosen);
    this.box.replaceChildren(...this.shown.map(({ row }) => row));
    this.box.parentElement.style.setProperty("--lanes", this.shown.length);
    this.bar.replaceChildren(...hidden.map(({ chip }) => chip));
    this.bar.hidden = !hidden.length;
    this.onChange();
  }
}

/** The values at the bottom and the top of a lane, once its gain is applied. */
export function rangeWithGain([low, high], { gain, isFromZero }) {
  const anchor = isFromZero ? 0 : (low + high) / 2;
  return [low, high].map((end) => anchor + (end - anchor) / gain);
}
