// The whole night in one strip, for jumping.

import { Chart, colourOf, postureColour } from "./drawing.js";

export class Strip extends Chart {
  constructor(canvas, night, onSeek) {
    super(canvas, night.clock);
    Object.assign(this, { night, to: night.duration });
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      if (event.buttons !== 1) return;
      canvas.setPointerCapture(event.pointerId);
      onSeek(this.timeAt(event.offsetX));
    };
  }

  draw(items, page) {
    this.begin();
    const bottom = this.height - 19;
    const lane = (bottom - 5) / 3;
    const top = (row) => 5 + row * lane;
    const standing = items.filter(({ status }) => status !== "rejected");
    const of = (family) => standing.filter((item) => item.family === family);
    this.axis(bottom);
    ["Events", "Movement", "Posture"].forEach((name, row) => this.label(name, top(row + 0.45)));
    for (const span of [...this.night.unusable, ...of("unusable")]) this.fill(span, 5, 2 * lane, "other", 0.25);
    for (const span of this.night.awake) this.fill(span, top(1), lane - 3, "good", 0.3);
    for (const item of of("respiratory")) {
      // Events that are still to do are half as tall.
      const height = (lane - 3) * (item.status === "pending" ? 0.5 : 1);
      this.fill(item, top(1) - 3 - height, height, colourOf(item));
    }
    for (const item of of("movement")) this.fill(item, top(1), lane - 3, "other");
    for (const part of this.night.postures(items)) {
      const [left, width] = this.extent(part);
      this.fill(part, top(2), lane - 2, "panel");
      this.fill(part, top(2), lane - 2, postureColour(part.type), 0.55);
      this.fill({ ...part, duration_s: 0 }, top(2), lane - 2, "panel");
      this.text(part.type, left + 4, top(2.48), "ink", { room: width - 6 });
    }
    this.fill(page, 2, bottom - 1, "accent", 0.15);
    this.outline(page, 2, bottom - 1, "accent", { lineWidth: 1.5 });
  }
}
