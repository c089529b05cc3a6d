// A frame of the video with the bed on it, and the dialog in which that box is dragged.
// A box is [left, top, width, height] in the video's own pixels.

import { address } from "../api.js";
import { $, ask, clamp } from "../page.js";

const SMALLEST = 16;
const GRIP_PX = 22; // on the screen, and wide enough for a finger
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export function showView({ path, recording, study }) {
  $("#camera").hidden = !study.frame_size;
  if (!study.frame_size) return;
  const words = study.bed
    ? "The box should surround the bed, and the ring should mark your head. If not, press Correct the bed."
    : "No bed was recognised in this picture. If it is there, press Correct the bed and draw a box around it.";
  $("#about-view").textContent = words;
  showFrame($("#view"), path, study, () => ($("#about-view").textContent = "The video cannot be found, so there is no picture."));
  place($("#view .box"), recording.options.bed ?? study.bed?.box, study.frame_size);
  place($("#view .ring"), study.bed?.head_px, study.frame_size);
}

export async function askCorrections(night) {
  const { path, study, recording: { options } } = night;
  const fields = $("#corrections form").elements;
  const before = { head: options.head, start: options.start?.slice(0, 19), timezone: options.timezone, fps: options.fps };
  for (const [name, value] of Object.entries(before)) fields[name].value = value ?? "";
  const shownStart = fields.start.value;
  $("#bed").hidden = !study.frame_size;
  $("#corrections details").open = !study.frame_size;
  const editor = study.frame_size && new BoxEditor(study.frame_size, options.bed, options.bed ? null : study.bed?.box);
  if (editor) {
    showFrame($("#bed .frame"), path, study, () => {});
    $("#bed img").style.filter = `brightness(${clamp(170 / (study.brightness || 170), 1, 4)})`;
  }
  if (!(await ask($("#corrections")))) return;
  await night.analyse({
    bed: editor ? editor.given : options.bed,
    head: fields.head.value || null,
    start: fields.start.value === shownStart ? options.start : fields.start.value || null,
    timezone: fields.timezone.value.trim() || null,
    fps: Number(fields.fps.value) || null,
  });
}

class BoxEditor {
  /** `given` is the user's box, and `found` is the one that is shown while there is none. */
  constructor(size, given, found) {
    const frame = $("#bed .frame");
    Object.assign(this, { size, given, found, frame });
    frame.onpointerdown = (event) => this.#press(event);
    frame.onpointerup = frame.onpointercancel = () => (frame.onpointermove = null);
    $("#bed .box").onkeydown = (event) => this.#nudge(event);
    $("#bed-reset").onclick = () => this.#set(null);
    this.#set(given);
  }

  get #box() {
    return this.given ?? this.found;
  }

  /** A corner resizes the box, and its middle moves it. Anywhere else a new one is drawn. */
  #press(event) {
    const [box, from] = [this.#box, this.#pointOf(event)];
    const grip = (GRIP_PX * this.size[0]) / this.frame.clientWidth;
    const corners = box ? [0, 1].flatMap((x) => [0, 1].map((y) => [box[0] + x * box[2], box[1] + y * box[3]])) : [];
    const held = corners.findIndex(([x, y]) => Math.hypot(x - from[0], y - from[1]) < grip);
    const isMiddle = box && [0, 1].every((axis) => Math.abs(from[axis] - box[axis] - box[axis + 2] / 2) < box[axis + 2] / 5);
    const anchor = held < 0 ? from : corners[3 - held];
    this.frame.setPointerCapture(event.pointerId);
    this.frame.onpointermove = (moved) => {
      const to = this.#pointOf(moved);
      if (held < 0 && Math.hypot(to[0] - from[0], to[1] - from[1]) < grip / 4) return; // a tap is no drag
      if (held < 0 && isMiddle) return this.#set([box[0] + to[0] - from[0], box[1] + to[1] - from[1], box[2], box[3]]);
      this.#set([Math.min(anchor[0], to[0]), Math.min(anchor[1], to[1]), Math.abs(to[0] - anchor[0]), Math.abs(to[1] - anchor[1])]);
    };
  }

  #nudge(event) {
    if (!(event.key in ARROWS)) return;
    const step = ARROWS[event.key].map((way) => (way * this.size[0]) / 50);
    const change = event.shiftKey ? [0, 0, ...step] : [...step, 0, 0];
    event.preventDefault();
    this.#set(this.#box.map((value, index) => value + change[index]));
  }

  #pointOf({ clientX, clientY }) {
    const { left, top, width, height } = this.frame.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height].map((share, axis) => clamp(share, 0, 1) * this.size[axis]);
  }

  /** Keep it inside the picture, and large enough. */
  #set(box) {
    const sides = box && [0, 1].map((axis) => Math.round(clamp(box[axis + 2], SMALLEST, this.size[axis])));
    this.given = box && [...[0, 1].map((axis) => Math.round(clamp(box[axis], 0, this.size[axis] - sides[axis]))), ...sides];
    place($("#bed .box"), this.#box, this.size);
    $("#bed-reset").disabled = !this.given;
    $("#bed-state").textContent = this.given
      ? "Only what lies in your box is analysed."
      : this.found ? "This is where somnocam found the bed." : "somnocam will look for the bed itself.";
  }
}

function showFrame(frame, path, { frame_size: [width, height] }, onMissing) {
  frame.style.setProperty("--aspect", width / height);
  frame.hidden = false;
  const onerror = () => onMissing((frame.hidden = true));
  Object.assign(frame.querySelector("img"), { onerror, src: address(`${path}/frame.jpg`) });
}

/** Put a node on a box, or on a point. */
function place(node, box, [width, height]) {
  node.hidden = !box;
  box?.forEach((pixels, index) => (node.style[["left", "top", "width", "height"][index]] = `${(100 * pixels) / (index % 2 ? height : width)}%`));
}
