// Show the nights among the chosen files, and let the user pick, before anything is uploaded.

import { request } from "../api.js";
import { identityOf } from "../identity.js";
import { movieHeader } from "./mp4.js";
import { $, ask, element, onFilesChosen, reported, select } from "../page.js";
import { withPaths, writtenAt } from "../upload.js";
import { bytes, counted, someNames } from "../words.js";

const MOST_HEADERS = 2000; // a card with more files names them by their dates
const TICKED_AT_FIRST = 7;
const MOST_NAME_BUTTONS = 6;
const SHORTEST_MS = 20 * 60 * 1000;
const form = $("#nights form");
const fields = form.elements;

/** Resolves to the nights to add, each with its files and what the service should know of it. */
export async function chooseNights(files) {
  Object.assign($("#looking"), { textContent: `Looking for nights in ${counted(files.length, "file")}…`, hidden: false });
  form.reset();
  await askWhose(files);
  const remembered = { bedtime: "21:00", rising: "09:00", ...JSON.parse(localStorage.getItem("hours")) };
  for (const [name, value] of Object.entries(remembered)) fields[name].value = value;
  const choice = new Choice();
  await choice.include(files).finally(() => ($("#looking").hidden = true));
  if (!choice.plan.nights.length) {
    throw new Error("There is no video in that. If the camera locks its card, export the videos with the camera's app.");
  }
  onFilesChosen($("#choose-oximeter"), $("#oximeter"), (more) => choice.include(withPaths(more), "oximeter"));
  fields.bedtime.onchange = fields.rising.onchange = () => fields.bedtime.value && fields.rising.value && reported(() => choice.look());
  $("#parts").onchange = () => choice.draw();
  if (!(await ask($("#nights")))) return [];
  localStorage.setItem("hours", JSON.stringify({ bedtime: fields.bedtime.value, rising: fields.rising.value }));
  return choice.chosen();
}

/** Only the first nights are taken to be the user's own. Later ones may be somebody else's. */
async function askWhose(files) {
  const names = await request("/patients");
  // A PSG's header has its patient's code, which an entry here would hide.
  fields.patient.required = !files.some(({ path }) => /\.[eb]df$/i.test(path));
  fields.patient.value = fields.patient.required && !names.length ? "Me" : "";
  const button = (name) => element("button", { type: "button", onclick: () => (fields.patient.value = name) }, name);
  $("#people").replaceChildren(...(names.length <= MOST_NAME_BUTTONS ? names.map(button) : []));
  $("#patients").replaceChildren(...names.map((value) => element("option", { value })));
}

class Choice {
  #files = [];
  /** What the user has decided: by a night's key whether it is ticked, and by a side file's place its night's key. */
  #ticks = new Map();
  #owners = new Map();

  async include(files, use) {
    const known = new Set(this.#files.map(({ path }) => path));
    const isFew = files.length <= MOST_HEADERS;
    for (const { path, file } of files.filter((each) => !known.has(each.path))) {
      const header = isFew && /\.(mp4|mov|m4v|3gp)$/i.test(path) ? await movieHeader(file) : {};
      this.#files.push({ path, file, use, listed: { path, size: file.size, written: writtenAt(file), ...header } });
    }
    for (const each of this.#files) if (files.some(({ path }) => use && path === each.path)) each.use = use;
    await this.look();
  }

  async look() {
    const { timeZone: timezone } = Intl.DateTimeFormat().resolvedOptions();
    const json = { files: this.#files.map(({ listed }) => listed), timezone, bedtime: fields.bedtime.value, rising: fields.rising.value };
    this.plan = await request("/nights", { method: "POST", json });
    if (await this.#identifyEnds()) this.plan = await request("/nights", { method: "POST", json });
    this.draw();
  }

  /** A night that was added before is known by its first and last files. Resolves to whether any was new. */
  async #identifyEnds() {
    const ends = this.plan.nights.flatMap(({ files }) => [files[0], ...files.slice(-2)]); // the very last may be a card's index
    const unread = [...new Set(ends)].map((place) => this.#files[place]).filter(({ listed }) => !("identity" in listed));
    for (const { file, listed } of unread) listed.identity = await identityOf(file).catch(() => null);
    return unread.length > 0;
  }

  /** The nights as they now stand. If undated files are parts of one night, each group is one. */
  get #nights() {
    const nights = new Map();
    for (const night of this.plan.nights) {
      const key = fields.joined.value === "one" && night.group !== null ? `group ${night.group}` : `${night.files[0]} ${night.since}`;
      const before = nights.get(key);
      const joined = before && { files: [...before.files, ...night.files], size: before.size + night.size, is_added: before.is_added && night.is_added };
      nights.set(key, joined ? { ...before, ...joined, name: this.#folderOf(night) ?? before.name } : { ...night, key });
    }
    const all = [...nights.values()];
    const whole = all.filter(({ start, end }) => start && !(end && Date.parse(end) - Date.parse(start) < SHORTEST_MS));
    const wanted = whole.length ? whole.filter(({ is_added }) => !is_added).slice(-TICKED_AT_FIRST) : all.filter(({ is_added }) => !is_added);
    return all.map((night) => ({ ...night, isTicked: this.#ticks.get(night.key) ?? wanted.includes(night) }));
  }

  draw() {
    const { nights: planned, side_files, left_out, is_round_the_clock } = this.plan;
    const undated = planned.filter(({ group }) => group !== null);
    const nights = this.#nights;
    const isOpen = undated.length > 0 && !fields.joined.value;
    $("#parts").hidden = $("#parts").disabled = !undated.length;
    $("#parts legend").textContent = `${someNames(undated.map(({ name }) => name))} do not say when they were recorded. Are they one night or ${undated.length === 2 ? "two" : "several"}?`;
    $("#hours").hidden = !is_round_the_clock;
    $("#nights-title").textContent = isOpen ? "One night or more?" : `Found ${counted(nights.length, "night")}`;
    $("#found").replaceChildren(...nights.map((night) => this.#line(night)));
    $("#side-files").replaceChildren(...side_files.map((side) => this.#sideLine(side, nights)));
    $("#left-out").hidden = !left_out.length;
    $("#left-out").open = left_out.length <= 5;
    $("#left-out summary").textContent = `${counted(left_out.length, "file")} will not be used`;
    const names = someNames(left_out.map((place) => this.#files[place].path), 200);
    $("#left-out p").textContent = `Files that are not videos or lie outside the nights are left out: ${names}.`;
    this.#drawTotal();
  }

  chosen() {
    const nights = this.#nights;
    return nights.filter(({ isTicked }) => isTicked).map(({ key, name, files, since, until, timezone }) => {
      const beside = this.plan.side_files.filter((side) => this.#ownerOf(side, nights) === key).map(({ file }) => file);
      const own = [...new Set([...files, ...beside])].map((place) => this.#files[place]);
      const uses = Object.fromEntries(own.filter(({ use }) => use).map(({ path, use }) => [path, use]));
      return { files: own, name, since, until, patient: fields.patient.value.trim().toWellFormed() || null, options: { timezone, uses } };
    });
  }

  #drawTotal() {
    const ticked = this.#nights.filter(({ isTicked }) => isTicked);
    const size = ticked.reduce((sum, night) => sum + night.size, 0);
    const isOpen = !$("#parts").hidden && !fields.joined.value;
    const words = isOpen || !ticked.length ? "Analyse" : `Analyse ${counted(ticked.length, "night")} (${bytes(size)})`;
    Object.assign($("#analyse"), { disabled: isOpen || !ticked.length, textContent: words });
  }

  #line({ key, name, files, size, start, end, is_added, isTicked }) {
    const tick = element("input", { type: "checkbox", checked: isTicked });
    tick.onchange = () => {
      this.#ticks.set(key, tick.checked);
      this.#drawTotal();
    };
    const when = start && `${start.slice(0, 10)}, from ${start.slice(11, 16)}${end ? ` to ${end.slice(11, 16)}` : ""}`;
    const about = [when, counted(files.length, "file"), bytes(size), is_added && "added before"].filter(Boolean).join(" · ");
    return element("li", {}, element("label", {}, tick, element("span", {}, name, element("small", {}, about))));
  }

  #sideLine(side, nights) {
    const choices = [["", "Not used"], ...nights.map(({ key, name }) => [key, `Goes with ${name}`])];
    const menu = select(choices, this.#ownerOf(side, nights), { onchange: () => this.#owners.set(side.file, menu.value) });
    return element("label", {}, this.#files[side.file].path, menu);
  }

  #ownerOf({ file, night }, nights) {
    const decided = this.#owners.get(file);
    if (decided === "" || nights.some(({ key }) => key === decided)) return decided;
    const { files: [first] = [], since } = this.plan.nights[night] ?? {};
    const isTheOnlyOne = nights.length === 1 && (this.plan.nights.length > 1 || this.#files[file].use);
    return nights.find((each) => isTheOnlyOne || (each.files.includes(first) && each.since === since))?.key ?? "";
  }

  #folderOf({ files: [first] }) {
    return this.#files[first].path.split("/").at(-2);
  }
}
