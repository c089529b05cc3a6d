// Every command once: its keys, its button, and its line in the help.

import { FAMILIES, STATES } from "./controller.js";
import { $, showDialog, element, switchTheme, toast } from "../page.js";
import { POSTURES, TYPES } from "../words.js";

const SPEEDS = [1, 2, 4, 8];
const BRIGHTNESSES = [1, 1.7, 2.8, 4.5];
const SHORT_TYPES = ["Obstructive", "Central", "Mixed", "Unclear", "Hypopnea"];
/** Returns the value that follows another in a list, going round at its end. */
const nextIn = (list, value) => list[(list.indexOf(value) + 1) % list.length];

/** `label` is on its button, and may be a function. `isOn` says whether that button is pressed. */
const command = (keys, label, help, action, isOn) => ({ keys, label, help, action, isOn });

/** Returns the commands by section and name. */
function commandsOf(controller, view, queue) {
  const { player, marks } = controller;
  const { lanes } = view;
  const types = Object.keys(TYPES)
    .slice(0, 8)
    .map((type, index) => {
      const run = () =>
        controller.agreement ? controller.settle(index) : controller.decide("edit", { type });
      return [type, command([`${index + 1}`], SHORT_TYPES[index], TYPES[type], run)];
    });
  const magnify = () => {
    player.isMagnified = !player.isMagnified;
    player.seek(player.time);
  };
  const replay = () => controller.selected && controller.visit(controller.selected);
  return {
    "Decide, and go to the next": {
      accept: command(["A"], "Accept", "Accept", () => controller.decide("accept")),
      reject: command(["R"], "Reject", "Reject, or take away a mark", () =>
        controller.decide("reject"),
      ),
      acceptPage: command(["Shift A"], "Accept page", "Accept all on this page", () =>
        controller.acceptPage(),
      ),
      ...Object.fromEntries(types),
    },
    Edit: {
      startEarlier: command(["Q"], "", "Start earlier", () => controller.nudge(-1, 0)),
      startLater: command(["W"], "", "Start later", () => controller.nudge(1, 0)),
      endEarlier: command(["O"], "", "End earlier", () => controller.nudge(0, -1)),
      endLater: command(["P"], "", "End later", () => controller.nudge(0, 1)),
      note: command(["N"], "Note", "Write a note", () => writeNote(controller)),
      undo: command(["Z", "Ctrl Z"], "Undo", "Undo", () => controller.undoOrRedo("undo")),
      redo: command(["Y", "Ctrl Y", "Ctrl Shift Z"], "Redo", "Redo", () =>
        controller.undoOrRedo("redo"),
      ),
    },
    Move: {
      next: command(["↓", "J"], "Next", "Next event", () => controller.step(1)),
      previous: command(["↑", "K"], "Previous", "Previous event", () => controller.step(-1)),
      play: command(
        ["Space"],
        () => (player.isPlaying ? "Pause" : "Play"),
        "Play or pause",
        () => (player.isPlaying ? player.pause() : player.play()),
      ),
      replay: command(["Enter"], "", "Play the event again", replay),
      back: command(["←"], "", "Back 1 s", () => controller.seek(player.time - 1)),
      forward: command(["→"], "", "Forward 1 s", () => controller.seek(player.time + 1)),
      pageBack: command(["Shift ←", "PageUp"], "", "Back a page", () => controller.turnPage(-1)),
      pageOn: command(["Shift →", "PageDown"], "", "Forward a page", () => controller.turnPage(1)),
      frameBack: command([","], "", "Back a frame", () => controller.seek(player.time - 0.1)),
      frameOn: command(["."], "", "Forward a frame", () => controller.seek(player.time + 0.1)),
    },
    "Mark a span": {
      span: command(
        ["S"],
        "Start span",
        "Start a span at the cursor",
        () => controller.startSpan(),
        () => controller.span,
      ),
      add: command(["E"], "Add event", "Make it an event (or 10 s from the cursor)", () =>
        controller.addEvent(mayReplace),
      ),
      unusable: command(["U"], "Unusable", "Make it unusable (or this epoch)", () =>
        controller.markUnusable(),
      ),
      posture: command(["G"], "Posture", "Give it a posture (or this stretch)", () =>
        choosePosture(controller),
      ),
      escape: command(["Esc"], "", "Drop the span or selection", () => controller.escape()),
    },
    See: {
      shorter: command(["+", "="], "Zoom in", "Shorter page", () => controller.zoom(-1)),
      longer: command(["-"], "Zoom out", "Longer page", () => controller.zoom(1)),
      faster: command(
        ["X"],
        () => `${player.speed}×`,
        "Play faster, up to 8 times",
        () => player.setSpeed(nextIn(SPEEDS, player.speed)),
      ),
      brighten: command(
        ["B"],
        "Brighten",
        "Brighten",
        () => (view.brightness = nextIn(BRIGHTNESSES, view.brightness)),
        () => view.brightness > 1,
      ),
      tiles: command(
        ["T"],
        "Where",
        "Show where breathing was found",
        () => (view.hasTiles = !view.hasTiles),
        () => view.hasTiles,
      ),
      magnify: command(
        ["M"],
        "Magnify",
        "Magnify the breathing",
        magnify,
        () => player.isMagnified,
      ),
      sound: command(
        ["H"],
        "Sound",
        "Hear the sound, or mute it",
        () => (view.isMuted = !view.isMuted),
        () => !view.isMuted,
      ),
      theme: command(
        ["D"],
        "Dark",
        "Dark or light",
        switchTheme,
        () => document.documentElement.dataset.theme === "dark",
      ),
    },
    Traces: {
      trace: command(["I"], "", "Choose the next trace", () => lanes.chooseNext()),
      gainUp: command(["Shift ↑"], "", "Raise its gain", () => lanes.amplify(1)),
      gainDown: command(["Shift ↓"], "", "Lower its gain", () => lanes.amplify(-1)),
      hide: command(["Shift I"], "", "Hide it, or show it again", () => lanes.toggle()),
    },
    "The review": {
      family: command(
        ["F"],
        "",
        "List another kind of event",
        () => (controller.family = nextIn(Object.keys(FAMILIES), controller.family)),
      ),
      state: command(
        ["Shift F"],
        "",
        "List by another state",
        () => (controller.state = nextIn(Object.keys(STATES), controller.state)),
      ),
      order: command(
        ["L"],
        "Least certain",
        "Least certain first",
        () => reorder(controller),
        () => controller.isLeastCertainFirst,
      ),
      finish: command(
        ["V"],
        () => (marks.finished ? "Reopen" : "Finish"),
        "Finish or reopen",
        () => controller.finish(mayLeaveUndecided),
      ),
      compare: command(
        ["C"],
        "Compare",
        "Compare finished reviews",
        () => compare(controller, queue),
        () => controller.agreement,
      ),
      help: command(["?"], "Keys", "Show these keys", () =>
        $("#help").open ? $("#help").close() : $("#help").showModal(),
      ),
    },
  };
}

/** Wire up keys, buttons and help. Returns a function that brings the buttons up to date. */
export function installCommands(controller, view, queue) {
  const sections = commandsOf(controller, view, queue);
  const commands = Object.assign({}, ...Object.values(sections));
  const deciding = Object.values(sections["Decide, and go to the next"]);
  const commandOfKey = (name) => Object.values(commands).find(({ keys }) => keys.includes(name));
  addEventListener("keydown", (event) => {
    const names = namesOf(event);
    const pressed = names.map(commandOfKey).find(Boolean);
    if (!pressed) return;
    const isPressingButton =
      event.target.matches("a, button, summary") && ["Enter", "Space"].includes(names[0]);
    const closesHelp = pressed === commands.help && $("#help").open;
    const isMeantElsewhere = $("dialog[open]") ? !closesHelp : event.target.matches("select");
    if (isPressingButton || isMeantElsewhere) return;
    event.preventDefault();
    // A key that is held down must not decide a row of events unseen.
    if (event.repeat && deciding.includes(pressed)) return;
    queue.add(pressed.action);
  });
  const buttons = [...document.querySelectorAll("[data-command]")];
  for (const button of buttons) {
    const { keys, help, action } = commands[button.dataset.command];
    button.append(element("span"), " ", element("kbd", {}, keys[0]));
    button.title = help;
    button.onmousedown = (event) => event.preventDefault(); // or Space would press it again
    button.onclick = () => queue.add(action);
  }
  $("#help div").append(...Object.entries(sections).map(helpSection));
  installDialogs();
  return () => {
    for (const button of buttons) {
      const { label, isOn } = commands[button.dataset.command];
      const text = typeof label === "string" ? label : label();
      if (button.firstChild.textContent !== text) button.firstChild.textContent = text;
      if (isOn) button.ariaPressed = Boolean(isOn());
    }
  };
}

/** The names that a key press may go by. Digits go by their place, as some keyboards shift them. */
function namesOf({ key, code, ctrlKey, metaKey, shiftKey, altKey }) {
  const names = {
    " ": "Space",
    ArrowUp: "↑",
    ArrowDown: "↓",
    ArrowLeft: "←",
    ArrowRight: "→",
    Escape: "Esc",
  };
  const name = names[key] ?? (key.length === 1 ? key.toUpperCase() : key);
  const shifted = shiftKey ? `Shift ${name}` : name;
  if (altKey) return [];
  return ctrlKey || metaKey ? [`Ctrl ${shifted}`] : [shifted, name, code.replace("Digit", "")];
}

function helpSection([title, commands]) {
  const line = ({ keys, help }) =>
    element("p", {}, element("span", {}, element("kbd", {}, keys[0])), help);
  return element("section", {}, element("b", {}, title), ...Object.values(commands).map(line));
}

function reorder(controller) {
  controller.isLeastCertainFirst = !controller.isLeastCertainFirst;
  controller.visitFirstToDo();
}

function installDialogs() {
  const choices = Object.entries(POSTURES).map(([name, words], index) =>
    element(
      "button",
      { onclick: () => $("#postures").close(name) },
      element("kbd", {}, index + 1),
      ` ${words}`,
    ),
  );
  $("#postures div").append(...choices);
  $("#postures").onkeydown = (event) => {
    const choice = namesOf(event)
      .map((name) => choices[name - 1])
      .find(Boolean);
    if (!choice) return;
    event.stopPropagation();
    choice.click();
  };
  $("#note").onkeydown = (event) => {
    if (
      event.key !== "Enter" ||
      !event.target.matches("textarea") ||
      event.shiftKey ||
      event.isComposing
    )
      return;
    event.preventDefault();
    event.stopPropagation();
    $("#note").close("save");
  };
  for (const question of [$("#replace"), $("#undecided")]) {
    question.onkeydown = (event) => {
      if (!namesOf(event).includes("Y")) return;
      event.stopPropagation();
      question.close("yes");
    };
  }
  $("#help").onclick = () => $("#help").close();
}

function mayReplace(question) {
  $("#replace p").textContent =
    `${question} If you replace it and later remove your mark, it comes back.`;
  return showDialog($("#replace"));
}

function mayLeaveUndecided(count) {
  $("#undecided p").textContent =
    `${count} Undecided events count as they were detected, and every report and export says how many were decided.`;
  return showDialog($("#undecided"));
}

/** Keys that are pressed before the comparison shows were meant for something else, and are dropped. */
async function compare(controller, queue) {
  if (controller.agreement) return controller.showAgreement(null);
  try {
    controller.showAgreement(await controller.marks.fetchAgreement());
  } finally {
    if (queue.dropWaiting()) toast("The keys that you pressed meanwhile did nothing.");
  }
}

async function choosePosture(controller) {
  if (!controller.mayEdit()) return;
  controller.player.pause();
  const posture = await showDialog($("#postures"));
  if (posture) controller.correctPosture(posture);
}

async function writeNote(controller) {
  if (!controller.mayEdit()) return;
  controller.player.pause();
  $("#note textarea").value = (!controller.span && controller.selected?.note) || "";
  if (await showDialog($("#note")))
    controller.writeNote($("#note textarea").value.trim().toWellFormed());
}
