// One page of traces and events. The mouse moves the cursor, drags edges and draws spans.

import { Chart, GUTTER, colourOf, postureColour } from "./drawing.js";
import { HIDDEN_BY_OTHERS } from "./explanations.js";
import { rangeWithGain } from "./lanes.js";
import { clamp } from "../page.js";
import { STATUSES, nameOf, nameOfItem } from "../words.js";

const BAR = 24;
const GRIP = 6;
const LOWER_LANES = { arousal: 0, desaturation: 0, snore: 0, movement: 1, turn: 1, note: 0 };

export class Traces extends Chart {
  #boxes = [];
  #drag = null;

  /** `on` has `seek(time)`, `select(item)`, `span(from, to)`, `resize(item, edges)` and `change()`. */
  constructor(canvas, night, lanes, on) {
    super(canvas, night);
    Object.assign(this, { night, lanes, on });
    canvas.onpointerdown = (event) => this.#press(event);
    canvas.onpointermove = (event) => this.#move(event);
    canvas.onpointerup = () => this.#release();
    canvas.onpointercancel = () => (this.#drag = null);
  }

  draw({ page, items, selected, cursor, span, comparedRows }) {
    Object.assign(this, { from: page.onset_s, to: page.onset_s + page.duration_s, selected });
    this.begin();
    this.#boxes = [];
    const bottom = this.height - 20;
    const rows = [...comparedRows, ...this.night.referenceRows];
    const top = 6 + BAR * (1 + rows.length);
    const lower = bottom - 3 * BAR;
    const shown = this.visible(items.map((item) => ({ ...item, ...this.#dragged(item) })));
    this.axis(bottom);
    this.#shade(shown, top, lower - top);
    this.#signals(shown, top, lower - top);
    this.lanes.place(top, lower - top, cursor);

    this.label("Events", 4 + BAR / 2);
    for (const item of shown) {
      if (["respiratory", "unusable"].includes(item.family)) this.#box(item, 4);
      else if (item.family in LOWER_LANES) this.#box(item, lower + BAR * LOWER_LANES[item.family]);
    }
    rows.forEach(([name, marks], row) => {
      this.label(name, 4 + BAR * (row + 1.5));
      for (const mark of this.visible(marks))
        this.#box({ ...mark, key: null }, 4 + BAR * (row + 1));
    });
    ["Other", "Movement", "Posture"].forEach((name, row) =>
      this.label(name, lower + BAR * (row + 0.5)),
    );
    this.#postures(items, lower + 2 * BAR);

    const chosen = shown.find(({ key }) => key === selected?.key);
    if (chosen) this.outline(chosen, 2, bottom - 2, "ink", { dashes: [2, 3] });
    if (span && this.visible([span]).length) {
      this.fill(span, 0, bottom, "accent", 0.18);
      this.outline(span, 0, bottom, "accent");
    }
    this.context.fillStyle = this.colour("ink");
    if (cursor >= this.from && cursor <= this.to)
      this.context.fillRect(this.x(cursor) - 0.75, 0, 1.5, bottom);
  }

  #shade(items, top, height) {
    const struck = items.filter(
      ({ family, status }) => family === "unusable" && status !== "rejected",
    );
    for (const [spans, colour, words] of [
      [this.night.awake, "good", "awake"],
      [[...this.night.unusable, ...struck], "other", "not usable"],
      [this.night.hiddenByOthers, "other", HIDDEN_BY_OTHERS],
    ]) {
      for (const span of this.visible(spans)) {
        const [left, width] = this.extent(span);
        this.fill(span, top, height, colour, 0.14);
        this.text(words, left + 4, top + (words === "not usable" ? 10 : 26), "muted", {
          room: width - 6,
        });
      }
    }
    for (const item of items.filter(
      ({ family, status }) => family === "respiratory" && status !== "rejected",
    )) {
      this.fill(item, top, height, colourOf(item), 0.1);
    }
  }

  #signals(items, top, height) {
    const lanes = this.lanes.shown;
    const unit = height / lanes.reduce((sum, lane) => sum + lane.weight, 0);
    for (const lane of lanes) {
      const tall = unit * lane.weight;
      const [low, high] = rangeWithGain(lane.range ?? this.#rangeOf(lane.signals[0]), lane);
      const y = (value) => top + tall - 3 - (tall - 6) * clamp((value - low) / (high - low), 0, 1);
      const scale = `${Math.round(low)} to ${Math.round(high)} ${lane.unit}`;
      if (lane.unit) this.text(scale, this.x(this.to) - 2, top + 9, "muted", { align: "right" });
      this.fill({ onset_s: this.from, duration_s: Infinity }, top + tall, 1, "line");
      lane.signals.forEach((signal, index) =>
        this.#line(signal, y, index ? "second" : "trace", index),
      );
      if (lane.name === "SpO2") this.#lowestValues(items, top + tall - 7);
      top += tall;
    }
  }

  #lowestValues(items, y) {
    for (const { detected } of items.filter(
      ({ detected, status }) => detected?.type === "desaturation" && status !== "rejected",
    )) {
      const [top, lowest] = this.night.fallOf(detected);
      const x = this.x(detected.onset_s);
      if (x > GUTTER + 110 && x < this.x(this.to))
        this.text(`fall ${top - lowest}, lowest ${lowest}%`, x, y, "ink", { align: "right" });
    }
  }

  #samples({ values, rate_hz }) {
    return [
      Math.ceil(this.from * rate_hz),
      Math.min(Math.floor(this.to * rate_hz) + 1, values.length),
    ];
  }

  #rangeOf(signal) {
    const sorted = signal.values
      .slice(...this.#samples(signal))
      .filter(Number.isFinite)
      .sort();
    const [low, high] = [0.005, 0.995].map(
      (share) => sorted[Math.floor(share * sorted.length)] ?? 0,
    );
    const margin = Math.max((signal.least ?? 1e-9) - (high - low), 0.1 * (high - low)) / 2;
    return [low - margin, high + margin];
  }

  #line(signal, y, colour, isDashed) {
    const { context } = this;
    const [first, last] = this.#samples(signal);
    Object.assign(context, { strokeStyle: this.colour(colour), lineWidth: 1.3, lineJoin: "round" });
    context.setLineDash(isDashed && this.to - this.from <= 120 ? [5, 2] : []);
    context.beginPath();
    for (let index = first, isDown = false; index < last; index++) {
      const value = signal.values[index];
      const isKnown = !Number.isNaN(value);
      const x = this.x(index / signal.rate_hz);
      if (isKnown && isDown) context.lineTo(x, y(value));
      else if (isKnown) context.moveTo(x, y(value));
      isDown = isKnown;
    }
    context.stroke();
    context.setLineDash([]);
  }

  #box(item, top) {
    const [left, width] = this.extent(item);
    const isRejected = item.status === "rejected";
    const colour = isRejected ? "other" : colourOf(item);
    const words = `${STATUSES[item.status]?.[0] ?? ""} ${item.family === "note" ? item.note : nameOfItem(item)}`;
    if (!isRejected) {
      this.fill(item, top + 2, BAR - 4, "panel");
      this.fill(item, top + 2, BAR - 4, colour, item.status === "pending" ? 0.12 : 0.4);
    }
    this.outline(item, top + 2, BAR - 4, colour, { dashes: isRejected ? [3, 3] : [] });
    this.text(words.slice(0, 80), left + 4, top + BAR / 2, "ink", { room: width - 6 });
    if (item.key) this.#boxes.push({ item, left, width, top });
  }

  #postures(items, top) {
    for (const part of this.visible(this.night.postures(items))) {
      const [left, width] = this.extent(part);
      let remark = "";
      if (part.key) remark = ", corrected";
      else if (part.confidence) remark = ` (${part.confidence.toFixed(2)})`;
      this.fill(part, top + 2, BAR - 4, "panel");
      this.fill(part, top + 2, BAR - 4, postureColour(part.type), 0.4);
      this.text(nameOf(part.type) + remark, left + 4, top + BAR / 2, "ink", { room: width - 6 });
      if (part.key) this.#boxes.push({ item: part, left, width, top });
    }
  }

  /** The selected item's edges can be taken at any height, and another's on its box. */
  #target({ offsetX: x, offsetY: y }) {
    const isOn = ({ item, top }) => item.key === this.selected?.key || (y > top && y < top + BAR);
    for (const { item } of this.#boxes.filter(isOn)) {
      const edges = [item.onset_s, item.onset_s + item.duration_s];
      const edge = edges.findIndex((time) => Math.abs(this.x(time) - x) < GRIP);
      if (edge >= 0) return { item, fixed: edges[1 - edge] };
    }
    const box = this.#boxes.findLast(
      (b) => y > b.top && y < b.top + BAR && x > b.left && x < b.left + b.width,
    );
    return { clicked: box?.item };
  }

  #dragged(item) {
    const drag = this.#drag;
    if (drag?.item?.key !== item.key || drag.time === undefined) return {};
    const duration_s = Math.max(Math.abs(drag.time - drag.fixed), 0.5);
    return {
      onset_s: Math.min(drag.time, drag.fixed, this.night.duration - duration_s),
      duration_s,
    };
  }

  #press(event) {
    if (event.button || event.offsetX < GUTTER || event.offsetX > this.x(this.to) + GRIP) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.#drag = { fixed: this.timeAt(event.offsetX), x: event.offsetX, ...this.#target(event) };
  }

  #move(event) {
    const drag = this.#drag;
    if (!drag) return (this.canvas.style.cursor = this.#target(event).item ? "ew-resize" : "");
    if (drag.time === undefined && Math.abs(event.offsetX - drag.x) < 4) return;
    drag.time = clamp(
      this.timeAt(event.offsetX),
      this.from,
      Math.min(this.to, this.night.duration),
    );
    if (drag.item) this.on.change();
    else this.on.span(drag.fixed, drag.time);
  }

  #release() {
    const drag = this.#drag;
    const edges = drag?.item && this.#dragged(drag.item);
    this.#drag = null;
    if (!drag) return;
    if (drag.time !== undefined) return drag.item && this.on.resize(drag.item, edges);
    if (drag.clicked ?? drag.item) this.on.select(drag.clicked ?? drag.item);
    this.on.seek(this.timeAt(drag.x));
  }
}
