// Whose night this is, with a way to correct that.

import { request } from "../api.js";
import { isInLab } from "../lab-tools.js";
import { $, toast, withErrorToast } from "../page.js";
import { PersonChooser } from "../people.js";
import { isSettled } from "../progress.js";
import { formatNames } from "../words.js";

const chooser = new PersonChooser($("#night-person"));
let shownChoices;

export function installPerson(night) {
  $("#whose form").onsubmit = (event) => {
    event.preventDefault();
    withErrorToast(() => saveName(night));
  };
}

export function showPerson({ recording, study: { overlapping }, people }) {
  const { patient, has_result, is_test_clip } = recording;
  $("#whose").hidden = !has_result || is_test_clip || !isSettled(recording);
  $("#whose").classList.toggle("overlapping", overlapping.length > 0);
  $("#whose").open ||= overlapping.length > 0;
  $("#whose summary span").textContent = patient || "It has no name yet.";
  $("#overlap").textContent = overlapping.length ? describeOverlap(overlapping, patient) : "";
  // A name that is being typed stays for as long as the choices do.
  const choices = JSON.stringify([patient, people.map(({ name }) => name)]);
  if (choices !== shownChoices) chooser.show(people, patient);
  shownChoices = choices;
}

function describeOverlap(others, name) {
  const verb = others.length === 1 ? "was" : "were";
  return (
    `${formatNames(others)} ${verb} recorded at the same time, also under the name ${name}. ` +
    "Until they have different names, this night goes on a page for the doctor by itself."
  );
}

async function saveName(night) {
  if (isInLab()) {
    const json = { patient: chooser.name };
    await request(`${night.path}/label`, { method: "PATCH", json });
  } else {
    await request(night.path, { method: "PATCH", json: { person: chooser.name } });
  }
  $("#whose").open = false;
  $("#whose summary").focus();
  await night.refresh({ isForced: true });
  toast("The name is saved.");
}
