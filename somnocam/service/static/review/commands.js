// Every command once: its keys, its button, and its line in the help.

import { FAMILIES, STATES } from "./desk.js";
import { $, ask, element, reported, switchTheme } from "../page.js";
import { POSTURES, TYPES } from "../words.js";

const SPEEDS = [1, 2, 4, 8];
const BRIGHTNESSES = [1, 1.7, 2.8, 4.5];
const SHORT_TYPES = ["Obstructive", "Central", "Mixed", "Unclear", "Hypopnea"];
const after = (list, value) => list[(list.indexOf(value) + 1) % list.length];

/** By section and name: [keys, button label, help, action, whether it is on]. */
function commandsOf(desk, view) {
  const { player, marks } = desk;
  const { lanes } = view;
  const types = Object.keys(TYPES).slice(0, 8).map((type, index) => {
    const run = () => (desk.agreement ? desk.settle(index) : desk.decide("edit", { type }));
    return [type, [[`${index + 1}`], SHORT_TYPES[index], TYPES[type], run]];
  });
  const magnify = () => {
    player.isMagnified = !player.isMagnified;
    player.seek(player.time);
  };
  const replay = () => desk.selected && desk.visit(desk.selected);
  return {
    "Decide, and go to the next": {
      accept: [["A"], "Accept", "Accept", () => desk.decide("accept")],
      reject: [["R"], "Reject", "Reject, or take away a mark", () => desk.decide("reject")],
      acceptPage: [["Shift A"], "Accept page", "Accept all on this page", () => desk.acceptPage()],
      ...Object.fromEntries(types),
    },
    Edit: {
      startEarlier: [["Q"], "", "Start earlier", () => desk.nudge(-1, 0)],
      startLater: [["W"], "", "Start later", () => desk.nudge(1, 0)],
      endEarlier: [["O"], "", "End earlier", () => desk.nudge(0, -1)],
      endLater: [["P"], "", "End later", () => desk.nudge(0, 1)],
      note: [["N"], "Note", "Write a note", () => writeNote(desk)],
      undo: [["Z", "Ctrl Z"], "Undo", "Undo", () => desk.retrace("undo")],
      redo: [["Y", "Ctrl Y", "Ctrl Shift Z"], "Redo", "Redo", () => desk.retrace("redo")],
    },
    Move: {
      next: [["↓", "J"], "Next", "Next event", () => desk.step(1)],
      previous: [["↑", "K"], "Previous", "Previous event", () => desk.step(-1)],
      play: [["Space"], () => (player.isPlaying ? "Pause" : "Play"), "Play or pause", () => (player.isPlaying ? player.pause() : player.play())],
      replay: [["Enter"], "", "Play the event again", replay],
      back: [["←"], "", "Back 1 s", () => desk.seek(player.time - 1)],
      forward: [["→"], "", "Forward 1 s", () => desk.seek(player.time + 1)],
      pageBack: [["Shift ←", "PageUp"], "", "Back a page", () => desk.turnPage(-1)],
      pageOn: [["Shift →", "PageDown"], "", "Forward a page", () => desk.turnPage(1)],
      frameBack: [[","], "", "Back a frame", () => desk.seek(player.time - 0.1)],
      frameOn: [["."], "", "Forward a frame", () => desk.seek(player.time + 0.1)],
    },
    "Mark a span": {
      span: [["S"], "Start span", "Start a span at the cursor", () => desk.startSpan(), () => desk.span],
      add: [["E"], "Add event", "Make it an event (or 10 s from the cursor)", () => desk.addEvent(mayReplace)],
      unusable: [["U"], "Unusable", "Make it unusable (or this epoch)", () => desk.markUnusable()],
      posture: [["G"], "Posture", "Give it a posture (or this stretch)", () => choosePosture(desk)],
      escape: [["Esc"], "", "Drop the span or selection", () => desk.escape()],
    },
    See: {
      shorter: [["+", "="], "Zoom in", "Shorter page", () => desk.zoom(-1)],
      longer: [["-"], "Zoom out", "Longer page", () => desk.zoom(1)],
      faster: [["X"], () => `${player.speed}×`, "Play faster, up to 8 times", () => player.setSpeed(after(SPEEDS, player.speed))],
      brighten: [["B"], "Brighten", "Brighten", () => (view.brightness = after(BRIGHTNESSES, view.brightness)), () => view.brightness > 1],
      tiles: [["T"], "Where", "Show where breathing was found", () => (view.hasTiles = !view.hasTiles), () => view.hasTiles],
      magnify: [["M"], "Magnify", "Magnify the breathing", magnify, () => player.isMagnified],
      sound: [["H"], "Sound", "Hear the sound, or mute it", () => (view.isMuted = !view.isMuted), () => !view.isMuted],
      theme: [["D"], "Dark", "Dark or light", switchTheme, () => document.documentElement.dataset.theme === "dark"],
    },
    Traces: {
      trace: [["I"], "", "Choose the next trace", () => lanes.chooseNext()],
      gainUp: [["Shift ↑"], "", "Raise its gain", () => lanes.amplify(1)],
      gainDown: [["Shift ↓"], "", "Lower its gain", () => lanes.amplify(-1)],
      hide: [["Shift I"], "", "Hide it, or show it again", () => lanes.toggle()],
    },
    "The review": {
      family: [["F"], "", "List another kind of event", () => (desk.family = after(Object.keys(FAMILIES), desk.family))],
      state: [["Shift F"], "", "List by another state", () => (desk.state = after(Object.keys(STATES), desk.state))],
      order: [["L"], "Least certain", "Least certain first", () => reorder(desk), () => desk.isLeastCertainFirst],
      finish: [["V"], () => (marks.finished ? "Reopen" : "Finish"), "Finish or reopen", () => desk.finish()],
      compare: [["C"], "Compare", "Compare finished reviews", () => desk.compare(), () => desk.agreement],
      help: [["?"], "Keys", "Show these keys", () => ($("#help").open ? $("#help").close() : $("#help").showModal())],
    },
  };
}

/**
 * Returns a function that runs actions in the order in which they are given to it.
 * An action runs at once, unless an earlier one still waits for a dialog or for the service.
 */
export function inOrder(onChange) {
  const waiting = [];
  return async (action) => {
    if (waiting.push(action) > 1) return;
    for (; waiting.length; waiting.shift()) {
      const running = reported(waiting[0]);
      onChange();
      await running;
      onChange();
    }
  };
}

/** Wire up keys, buttons and help. Returns a function that brings the buttons up to date. */
export function installCommands(desk, view, inTurn) {
  const sections = commandsOf(desk, view);
  const commands = Object.assign({}, ...Object.values(sections));
  const run = ([, , , action]) => inTurn(action);
  addEventListener("keydown", (event) => {
    const names = namesOf(event);
    const command = names.map((name) => Object.values(commands).find(([keys]) => keys.includes(name))).find(Boolean);
    const isPressing = event.target.matches("a, button, summary") && ["Enter", "Space"].includes(names[0]);
    const isElsewhere = $("dialog[open]") ? command !== commands.help || !$("#help").open : event.target.matches("select");
    if (!command || isPressing || isElsewhere) return;
    event.preventDefault();
    // A key that is held down must not decide a row of events unseen.
    if (!event.repeat || !Object.values(sections["Decide, and go to the next"]).includes(command)) run(command);
  });
  const buttons = [...document.querySelectorAll("[data-command]")];
  for (const button of buttons) {
    const command = commands[button.dataset.command];
    button.append(element("span"), " ", element("kbd", {}, command[0][0]));
    button.title = command[2];
    button.onmousedown = (event) => event.preventDefault(); // or Space would press it again
    button.onclick = () => run(command);
  }
  $("#help div").append(...Object.entries(sections).map(helpSection));
  installDialogs();
  return () => {
    for (const button of buttons) {
      const [, label, , , isOn] = commands[button.dataset.command];
      const text = typeof label === "string" ? label : label();
      if (button.firstChild.textContent !== text) button.firstChild.textContent = text;
      if (isOn) button.ariaPressed = Boolean(isOn());
    }
  };
}

/** The names that a key press may go by. Digits go by their place, as some keyboards shift them. */
function namesOf({ key, code, ctrlKey, metaKey, shiftKey, altKey }) {
  const names = { " ": "Space", ArrowUp: "↑", ArrowDown: "↓", ArrowLeft: "←", ArrowRight: "→", Escape: "Esc" };
  const name = names[key] ?? (key.length === 1 ? key.toUpperCase() : key);
  const shifted = shiftKey ? `Shift ${name}` : name;
  if (altKey) return [];
  return ctrlKey || metaKey ? [`Ctrl ${shifted}`] : [shifted, name, code.replace("Digit", "")];
}

function helpSection([title, commands]) {
  const line = ([[key], , help]) => element("p", {}, element("span", {}, element("kbd", {}, key)), help);
  return element("section", {}, element("b", {}, title), ...Object.values(commands).map(line));
}

function reorder(desk) {
  desk.isLeastCertainFirst = !desk.isLeastCertainFirst;
  desk.visitFirstToDo();
}

function installDialogs() {
  const choices = Object.entries(POSTURES).map(([name, words], index) =>
    element("button", { onclick: () => $("#postures").close(name) }, element("kbd", {}, index + 1), ` ${words}`),
  );
  $("#postures div").append(...choices);
  $("#postures").onkeydown = (event) => {
    const choice = namesOf(event).map((name) => choices[name - 1]).find(Boolean);
    if (!choice) return;
    event.stopPropagation();
    choice.click();
  };
  $("#note").onkeydown = (event) => {
    if (event.key !== "Enter" || !event.target.matches("textarea") || event.shiftKey || event.isComposing) return;
    event.preventDefault();
    event.stopPropagation();
    $("#note").close("save");
  };
  $("#replace").onkeydown = (event) => {
    if (!namesOf(event).includes("Y")) return;
    event.stopPropagation();
    $("#replace").close("yes");
  };
  $("#help").onclick = () => $("#help").close();
}

function mayReplace(question) {
  $("#replace p").textContent = `${question} If you replace it and later remove your mark, it comes back.`;
  return ask($("#replace"));
}

async function choosePosture(desk) {
  desk.player.pause();
  const posture = await ask($("#postures"));
  if (posture) desk.correctPosture(posture);
}

async function writeNote(desk) {
  desk.player.pause();
  $("#note textarea").value = (!desk.span && desk.selected?.note) || "";
  if (await ask($("#note"))) desk.writeNote($("#note textarea").value.trim().toWellFormed());
}
