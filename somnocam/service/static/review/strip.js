// The whole night in one strip, for jumping.

import { Chart, STAGES, colourOf, postureColour } from "./drawing.js";
import { nameOf } from "../words.js";

const HYPNOGRAM = 50;

export class Strip extends Chart {
  constructor(canvas, night, onSeek) {
    super(canvas, night);
    Object.assign(this, { night, to: night.duration });
    canvas.classList.toggle("staged", night.stages.length > 0);
    canvas.ariaLabel = `The whole night: ${night.stages.length ? "hypnogram, " : ""}events, movement and posture`;
    canvas.onpointerdown = canvas.onpointermove = (event) => {
      if (event.buttons !== 1) return;
      canvas.setPointerCapture(event.pointerId);
      onSeek(this.timeAt(event.offsetX));
    };
  }

  draw(items, page) {
    this.begin();
    const bottom = this.height - 19;
    const first = this.night.stages.length ? 5 + HYPNOGRAM : 5;
    const lane = (bottom - first) / 3;
    const top = (row) => first + row * lane;
    const standing = items.filter(({ status }) => status !== "rejected");
    const of = (family) => standing.filter((item) => item.family === family);
    this.axis(bottom);
    if (this.night.stages.length) this.#hypnogram(5);
    ["Events", "Movement", "Posture"].forEach((name, row) => this.label(name, top(row + 0.45)));
    for (const span of [...this.night.unusable, ...of("unusable")])
      this.fill(span, first, 2 * lane, "other", 0.25);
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
      this.text(nameOf(part.type), left + 4, top(2.48), "ink", { room: width - 6 });
    }
    this.fill(page, 2, bottom - 1, "accent", 0.15);
    this.outline(page, 2, bottom - 1, "accent", { lineWidth: 1.5 });
  }

  /** A step line, which breaks where no stage was scored. REM is drawn thicker, as labs do. */
  #hypnogram(top) {
    const y = (stage) => top + ((STAGES.indexOf(stage) + 0.5) * (HYPNOGRAM - 3)) / STAGES.length;
    this.text("Stages", 8, top + HYPNOGRAM / 2);
    this.context.save();
    this.context.font = this.context.font.replace("12px", "9px");
    for (const stage of STAGES) this.label(stage, y(stage));
    this.context.restore();
    this.night.stages.forEach((span, index, spans) => {
      const thickness = span.type === "R" ? 4 : 1.5;
      this.fill(span, y(span.type) - thickness / 2, thickness, "trace");
      const before = spans[index - 1];
      if (!before || before.onset_s + before.duration_s < span.onset_s - 1) return;
      const ends = [y(before.type), y(span.type)];
      this.fill(
        { ...span, duration_s: 0 },
        Math.min(...ends),
        Math.abs(ends[1] - ends[0]),
        "trace",
      );
    });
  }
}
