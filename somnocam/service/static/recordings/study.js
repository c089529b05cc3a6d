// The form for a lab's new study.

import { chooseFromArchive, hasArchive } from "../archive.js";
import { $, ask, element, onFilesChosen, reported } from "../page.js";
import { withPaths } from "../upload.js";
import { bytes } from "../words.js";

/** Resolves to a list with the study, which is empty if the form is dismissed. */
export async function describeStudy() {
  const form = $("#study form");
  const [uploads, inPlace] = [new Map(), new Set()];

  function draw() {
    const line = (path, about, from) => {
      const remove = () => draw(from.delete(path));
      const button = element("button", { type: "button", ariaLabel: `Remove ${path}`, onclick: remove }, "Remove");
      return element("li", {}, element("span", { className: "grow" }, path, element("small", {}, about)), button);
    };
    $("#study ul").replaceChildren(
      ...[...inPlace].map((path) => line(path, "It stays in the archive.", inPlace)),
      ...[...uploads.values()].map(({ path, file }) => line(path, `${bytes(file.size)} to upload`, uploads)),
    );
    $("#study ul").hidden = $("#study .primary").disabled = !uploads.size && !inPlace.size;
  }

  form.reset();
  draw();
  $("#study-archive").hidden = !(await hasArchive());
  $("#study-archive").onclick = () => reported(async () => draw((await chooseFromArchive()).forEach((path) => inPlace.add(path))));
  onFilesChosen($("#study-upload"), $("#study-files"), (files) => draw(withPaths(files).forEach((each) => uploads.set(each.path, each))));
  if (!(await ask($("#study")))) return [];
  const { patient, date, rule } = form.elements;
  const label = { patient: patient.value.trim().toWellFormed() || null, date: date.value || null };
  return [{ files: [...uploads.values()], in_place: [...inPlace], ...label, options: { hypopnea_rule: Number(rule.value) || null } }];
}
