// Choose files and folders from the archive, where they are analysed without an upload.

import { request } from "./api.js";
import { ask, element, reported } from "./page.js";
import { bytes, counted } from "./words.js";

const MOST_SHOWN = 300;
const nameOf = (path) => path.split("/").at(-1);

export const hasArchive = async () => (await request("/archive")).length > 0;

/** Resolves to the chosen paths, of which there are none if the dialog is dismissed. */
export async function chooseFromArchive() {
  const chosen = new Set();
  const [trail, list, more] = [element("div", { className: "row wrap" }), element("ul", { className: "choices" }), element("small")];
  const filter = element("input", { type: "search", placeholder: "Find a name", ariaLabel: "Find a name in this folder" });
  const add = element("button", { className: "primary", disabled: true, onclick: () => dialog.close("yes") }, "Add");
  const footer = element("footer", {}, element("button", { className: "cancel" }, "Cancel"), add);
  const hint = element("p", { className: "muted" }, "Tick one study's files, or its folder. They stay where they are.");
  const dialog = element("dialog", { id: "archive", ariaLabel: "The archive" }, element("h2", {}, "Choose from the archive"), hint, trail, filter, list, more, footer);
  const opener = (path, words) => element("button", { onclick: () => reported(() => open(path)) }, words);

  function line({ path, size }) {
    const tick = element("input", { type: "checkbox", checked: chosen.has(path), disabled: !path.includes("/") });
    tick.onchange = () => {
      chosen[tick.checked ? "add" : "delete"](path);
      Object.assign(add, { disabled: !chosen.size, textContent: chosen.size ? `Add ${counted(chosen.size, "item")}` : "Add" });
    };
    const about = size === null ? Object.assign(opener(path, "Open"), { ariaLabel: `Open ${nameOf(path)}` }) : element("small", {}, bytes(size));
    return element("li", {}, element("label", {}, tick, nameOf(path)), about);
  }

  async function open(path) {
    const entries = await request(`/archive?${new URLSearchParams({ path })}`);
    if (!path && entries.length === 1) return open(entries[0].path);
    const parts = path ? path.split("/") : [];
    trail.replaceChildren(opener("", "Top"), ...parts.map((name, index) => opener(parts.slice(0, index + 1).join("/"), name)));
    filter.value = "";
    filter.oninput = () => {
      const found = entries.filter((entry) => nameOf(entry.path).toLowerCase().includes(filter.value.toLowerCase()));
      list.replaceChildren(...found.slice(0, MOST_SHOWN).map(line));
      more.textContent = found.length > MOST_SHOWN ? `There are ${found.length - MOST_SHOWN} more. Type part of a name to find one.` : found.length ? "" : "There is nothing here.";
    };
    filter.oninput();
  }

  await open("");
  document.body.append(dialog);
  const answer = await ask(dialog);
  dialog.replaceWith(...dialog.querySelectorAll("#toast"));
  return answer ? [...chosen] : [];
}
