// Small helpers for any page. Text only ever enters a page as text nodes.

export const $ = (selector) => document.querySelector(selector);
export const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Returns a new element. Children that are null, undefined, false or empty are left out. */
export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => ![null, undefined, false, ""].includes(child)));
  return node;
}

/** Returns a new menu. `choices` are pairs of a value and its words. */
export function select(choices, value, properties = {}) {
  const options = choices.map(([each, words]) => element("option", { value: each }, words));
  return Object.assign(element("select", properties, ...options), { value });
}

/** Make a button open a file input, and hand on what was chosen. */
export function onFilesChosen(button, input, take) {
  button.onclick = () => input.click();
  input.onchange = () => {
    const files = [...input.files];
    input.value = "";
    if (files.length) withErrorToast(() => take(files));
  };
}

/** Run an action, and show any problem that it has. */
export async function withErrorToast(action) {
  try {
    return await action();
  } catch (problem) {
    toast(problem.message);
  }
}

let toastTimer;

/** Show a message for as long as it takes to read it. */
export function toast(message) {
  const note = Object.assign($("#toast"), { textContent: message, hidden: false });
  const topDialog = [...document.querySelectorAll("dialog[open]")].at(-1);
  (topDialog ?? document.body).append(note); // or a dialog would cover it
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (note.hidden = true), 2500 + 50 * message.length);
}

export function switchTheme() {
  const { dataset } = document.documentElement;
  dataset.theme = dataset.theme === "dark" ? "light" : "dark";
  localStorage.setItem("theme", dataset.theme);
}

/** Show a dialog, and resolve to the value that it is closed with: "" if it is dismissed. */
export function showDialog(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  // The event "close" can come a frame late, and keys that follow at once would have to wait for it.
  return new Promise((resolve) =>
    new MutationObserver((_, observer) => {
      observer.disconnect();
      resolve(dialog.returnValue);
    }).observe(dialog, { attributeFilter: ["open"] }),
  );
}

/**
 * Shows a dialog, and runs `action` when its form is confirmed. If that fails, the dialog stays
 * open with its entries and says why. Resolves to whether it succeeded.
 */
export async function submitDialog(dialog, action) {
  const form = dialog.querySelector("form");
  const note = element("p", { className: "problem concern", role: "alert" });
  form.querySelector("footer").before(note);
  form.onsubmit = async (event) => {
    if (!event.submitter.value) return;
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    note.textContent = "";
    try {
      await action();
      if (note.isConnected) dialog.close("yes");
    } catch (problem) {
      if (!note.isConnected) toast(problem.message); // The dialog was dismissed meanwhile.
      note.textContent = problem.message;
      note.scrollIntoView({ block: "center" });
    } finally {
      form.ariaBusy = null;
    }
  };
  const answer = await showDialog(dialog);
  note.remove();
  return Boolean(answer);
}
