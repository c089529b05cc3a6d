// What the two canvases share: sharp pixels, the theme's colours, and a time axis.

export const GUTTER = 92;
/** From the top of a hypnogram to its bottom. */
export const STAGES = ["W", "R", "N1", "N2", "N3"];
const STEPS = [2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200];

export class Chart {
  /** The seconds at the left and the right of the plot. */
  from = 0;
  to = 1;

  constructor(canvas, { clock, wall_clock }) {
    Object.assign(this, { canvas, clock, wall: wall_clock, context: canvas.getContext("2d") });
  }

  /** Clear the canvas, and fit it to its size on the screen and to the theme. */
  begin() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const style = getComputedStyle(this.canvas);
    Object.assign(this.canvas, {
      width: width * devicePixelRatio,
      height: height * devicePixelRatio,
    });
    Object.assign(this, { width, height, colour: (name) => style.getPropertyValue(`--${name}`) });
    this.margin = parseFloat(this.colour("margin")); // on the right of the plot
    this.context.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this.context, { font: `12px ${style.fontFamily}`, textBaseline: "middle" });
  }

  /** Returns the pixel column of a time. */
  x(time) {
    return (
      GUTTER + ((time - this.from) / (this.to - this.from)) * (this.width - GUTTER - this.margin)
    );
  }

  timeAt(x) {
    return this.from + ((x - GUTTER) / (this.width - GUTTER - this.margin)) * (this.to - this.from);
  }

  visible(spans) {
    return spans.filter(
      (span) => span.onset_s < this.to && span.onset_s + span.duration_s > this.from,
    );
  }

  /** The left and the width of a span, cut to the plot. */
  extent({ onset_s, duration_s }) {
    const left = this.x(Math.max(onset_s, this.from));
    return [left, Math.max(this.x(Math.min(onset_s + duration_s, this.to)) - left, 1)];
  }

  fill(span, top, height, colour, alpha = 1) {
    const [left, width] = this.extent(span);
    Object.assign(this.context, { fillStyle: this.colour(colour), globalAlpha: alpha });
    this.context.fillRect(left, top, width, height);
    this.context.globalAlpha = 1;
  }

  outline(span, top, height, colour, { dashes = [], lineWidth = 1 } = {}) {
    const [left, width] = this.extent(span);
    Object.assign(this.context, { strokeStyle: this.colour(colour), lineWidth });
    this.context.setLineDash(dashes);
    this.context.strokeRect(left, top, width, height);
    this.context.setLineDash([]);
  }

  /** Text that is cut short, or left out, where it has no room. */
  text(words, x, y, colour = "muted", { align = "left", room = Infinity } = {}) {
    let shown = words;
    while (shown.length > 3 && this.context.measureText(shown).width > room)
      shown = `${shown.slice(0, -2)}…`;
    Object.assign(this.context, { fillStyle: this.colour(colour), textAlign: align });
    if (this.context.measureText(shown).width <= room) this.context.fillText(shown, x, y);
  }

  label(words, y) {
    this.text(words, GUTTER - 8, y, "muted", { align: "right", room: GUTTER - 10 });
  }

  /** Draw grid lines and labels at round times of day. */
  axis(bottom) {
    const step = STEPS.find((each) => this.x(this.from + each) - GUTTER > 75) ?? STEPS.at(-1);
    const { first_s, pace } = this.wall;
    for (
      let round = Math.ceil((first_s + pace * this.from) / step) * step;
      round < first_s + pace * this.to;
      round += step
    ) {
      const time = (round - first_s) / pace;
      this.fill({ onset_s: time, duration_s: 0 }, 0, bottom + 3, "line", 0.6);
      const words = this.clock(time, step < 300 ? 8 : 5);
      if (this.x(time) < this.width - 28)
        this.text(words, this.x(time), bottom + 10, "muted", { align: "center" });
    }
  }
}

export function colourOf({ family, type }) {
  if (family === "respiratory") return type === "hypopnea" ? "hypopnea" : "apnea";
  return family === "note" ? "accent" : "other";
}

export function postureColour(name) {
  if (name === "supine") return "supine";
  return ["empty", "unknown"].includes(name) ? "line" : "side";
}

/** The spans over which a signal meets a test. */
export function spansWhere({ values, rate_hz }, test) {
  const spans = [];
  for (let index = 0, start = -1; index <= values.length; index++) {
    const holds = index < values.length && test(values[index]);
    if (holds && start < 0) start = index;
    if (!holds && start >= 0) {
      spans.push({ onset_s: start / rate_hz, duration_s: (index - start) / rate_hz });
      start = -1;
    }
  }
  return spans;
}
