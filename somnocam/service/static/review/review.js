// The review page: load the night, connect the parts, and draw them when something changes.

import { request } from "../api.js";
import { installCommands } from "./commands.js";
import { ReviewController, FAMILIES, STATES } from "./controller.js";
import { Lanes } from "./lanes.js";
import { Marks } from "./marks.js";
import { loadNight } from "./night.js";
import { showNotices } from "./notices.js";
import { drawOutlines } from "../outlines.js";
import { $, element } from "../page.js";
import { showComparison, showIndex, showList, showSelected } from "./panels.js";
import { Player } from "./player.js";
import { ActionQueue } from "./queue.js";
import { Strip } from "./strip.js";
import { Traces } from "./traces.js";
import { CLOCKS, formatDuration } from "../words.js";

const path = `/recordings/${location.pathname.split("/").at(-1)}`;

try {
  // The review comes first. If the night is analysed again meanwhile, its timeline then shows that.
  const review = await request(`${path}/review`);
  const [recording, night] = await Promise.all([request(path), loadNight(path)]);
  start(recording, night, review);
} catch (problem) {
  const back = element("a", { href: "/" }, "Back to the recordings");
  const heading = element("h1", {}, "This night cannot be opened");
  document.body.replaceChildren(
    element("main", { className: "panel narrow" }, heading, problem.message, back),
  );
}

function start(recording, night, review) {
  const due = { cursor: false, all: false };
  const schedule = (what) => {
    if (!due.cursor && !due.all) requestAnimationFrame(draw);
    due[what] = true;
  };
  const changed = () => schedule("all");
  const queue = new ActionQueue(changed);
  const queued =
    (action) =>
    (...values) =>
      queue.add(() => action(...values));
  const lanes = new Lanes($("#lanes"), $("#hidden-lanes"), night.lanes, changed);
  const view = { brightness: 1, hasTiles: false, isMuted: false, lanes };

  const lengths = { duration: night.duration, clipLength: night.clip_s };
  const player = new Player([...document.querySelectorAll("video")], path, lengths, () =>
    schedule("cursor"),
  );
  const marks = new Marks(path, review, changed);
  const controller = new ReviewController(night, marks, player);
  const strip = new Strip(
    $("#strip"),
    night,
    queued((time) => controller.jump(time)),
  );
  const traces = new Traces($("#traces"), night, lanes, {
    seek: queued((time) => controller.seek(time)),
    select: queued((item) => controller.pick(item)),
    span: queued((from, to) => controller.drawSpan(from, to)),
    resize: queued((item, edges) => controller.resize(item, edges)),
    change: changed,
  });
  const showButtons = installCommands(controller, view, queue);

  function draw() {
    const before = controller.page;
    if (due.all) {
      // These may change the height that is left for the traces.
      showNotices(controller, recording.verdict?.doubts ?? [], changed);
      showIndex(controller);
    }
    if (player.isPlaying) controller.follow();
    if (due.all || controller.page !== before) strip.draw(marks.items, controller.page);
    if (due.all) {
      showComparison(
        controller,
        queued((index) => controller.settle(index)),
      );
      showList(
        controller,
        queued((item) => controller.visit(item)),
      );
      showSelected(controller);
      $("#page-length").textContent = formatDuration(controller.page.duration_s);
      $("#tiles").hidden = !view.hasTiles;
      for (const video of player.videos) {
        video.style.filter = `brightness(${view.brightness})`;
        video.muted = view.isMuted;
      }
    }
    const { page, selected, span } = controller;
    traces.draw({
      page,
      selected,
      span,
      items: marks.items,
      cursor: player.time,
      comparedRows: comparedRowsOf(controller),
    });
    Object.assign($("#screen-notice"), { textContent: player.notice, hidden: !player.notice });
    $("#clock").textContent = night.clock(player.time, 10);
    $("#clock").dataset.seconds = player.time;
    showButtons();
    due.cursor = false;
    due.all = false;
    document.body.dataset.ready = "";
  }

  for (const [select, choices, name] of [
    [$("#family"), FAMILIES, "family"],
    [$("#status"), STATES, "state"],
  ]) {
    select.append(
      ...Object.entries(choices).map(([value, [text]]) => element("option", { value }, text)),
    );
    select.onchange = queued(() => {
      controller[name] = select.value;
      select.blur();
      controller.escape();
    });
  }
  document.title = `somnocam: ${recording.name}`;
  $("#name").textContent = [recording.patient, recording.name].filter(Boolean).join(": ");
  Object.assign($("#clock-name"), {
    textContent: CLOCKS[night.wall_clock.name],
    title: night.wall_clock.title,
  });
  $("[data-command=sound]").hidden = !night.summary.snoring;
  drawTiles(night);
  outlineSleeper(night);
  addEventListener("resize", changed);
  controller.visitFirstToDo();
  changed();
}

/** While reviews are compared, each annotator's side of the differences has a lane. */
function comparedRowsOf({ agreement }) {
  return Object.keys(agreement?.totals ?? {}).map((name) => [
    name,
    agreement.differences.map(({ versions }) => versions[name]).filter(Boolean),
  ]);
}

function outlineSleeper({ summary }) {
  const followed = (summary.in_view ?? []).filter(({ is_followed }) => is_followed);
  $("#sleeper").toggleAttribute("hidden", !followed.length);
  if (followed.length) drawOutlines($("#sleeper"), followed, summary.recording.frame_size);
}

/** The tiles that were followed over the night: the longer, the stronger. */
function drawTiles({ breathing_tiles: tiles, summary }) {
  const [frameWidth, frameHeight] = summary.recording.frame_size ?? [16, 9];
  const canvas = Object.assign($("#tiles"), {
    width: 960,
    height: (960 * frameHeight) / frameWidth,
  });
  const context = Object.assign(canvas.getContext("2d"), { strokeStyle: "#ffb000", lineWidth: 2 });
  const most = Math.max(...tiles.flat());
  tiles.forEach((row, down) =>
    row.forEach((share, along) => {
      const width = canvas.width / row.length;
      const height = canvas.height / tiles.length;
      context.globalAlpha = share > 0.02 ? 0.15 + (0.85 * share) / most : 0;
      context.strokeRect(along * width + 2, down * height + 2, width - 4, height - 4);
    }),
  );
}
