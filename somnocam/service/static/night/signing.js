// The comment and the interpretation on a study's report, and its signed versions.

import { apiUrl, request } from "../api.js";
import { $, element, toast, withErrorToast } from "../page.js";
import { isSettled } from "../progress.js";

const TITLES = { technician: "Technician's comment", physician: "Physician's interpretation" };
const SAVE_AFTER_MS = 600;
const drafts = {}; // by role: its form, the text that the service has, and the last request
let seen = "";

export function installSigning(night) {
  for (const [role, title] of Object.entries(TITLES)) {
    const form = statementForm(role, title);
    let timer;
    drafts[role] = { form, storedText: null, saving: Promise.resolve() };
    form.oninput = () => {
      form.dataset.unsaved = "";
      clearTimeout(timer);
      timer = setTimeout(() => saveDraft(night, role), SAVE_AFTER_MS);
    };
    form.onchange = () => saveDraft(night, role);
    form.onsubmit = (event) => event.preventDefault(); // Enter in the name must not sign.
    form.querySelector("button").onclick = () => sign(night, role);
    $("#signing").append(form);
  }
  addEventListener("beforeunload", (event) => {
    if ($("#signing [data-unsaved]")) event.preventDefault();
  });
}

export function showSigning(night) {
  if (night.recording.has_result && night.study.is_study) withErrorToast(() => load(night));
  else $("#signing").hidden = true;
}

function statementForm(role, title) {
  const text = element("textarea", { name: "text", rows: 4, maxLength: 20000, required: true });
  const name = element("input", { name: "signer", maxLength: 120, required: true });
  const signer = element("label", {}, `Name of the ${role}`, name);
  const button = element("button", { type: "button" }, `Sign as the ${role}`);
  return element(
    "form",
    { id: `${role}-statement` },
    element("label", {}, title, text),
    element("div", { className: "fields" }, signer, button),
    element("p", { className: "concern", role: "alert" }),
  );
}

async function load(night) {
  show(night, await request(`${night.path}/sign-off`));
}

/** Show the versions. A form is filled only once, so that typing is never lost. */
function show(night, state) {
  seen = state.data;
  $("#signing").hidden = false;
  $("#signing ul").replaceChildren(...state.versions.map((each) => versionItem(night, each)));
  for (const [role, draft] of Object.entries(drafts)) {
    draft.form.querySelector("button").disabled = !isSettled(night.recording);
    if (draft.storedText !== null) continue;
    const { name = "", text = "" } = state.drafts[role] ?? {};
    draft.storedText = draft.form.elements.text.value = text;
    draft.form.elements.signer.value = name;
  }
}

function versionItem({ path }, { version, role, name, signed_at, changes }) {
  const address = `${path}/sign-off/versions/${version}`;
  const link = element("a", { href: apiUrl(address), target: "_blank" }, `Version ${version}`);
  const save = element("a", { href: apiUrl(address, { save: true }), download: "" }, "Save it");
  const when = signed_at.slice(0, 16).replace("T", " at ");
  const words = ` was signed by the ${role} ${name} on ${when}. `;
  const changed = changes?.length > 0 && `The data has changed since: ${changes.join(", ")}. `;
  const notice = changed && element("b", { className: "unsure" }, changed);
  return element("li", {}, link, words, notice, save);
}

function typed({ elements }) {
  return { name: elements.signer.value.toWellFormed(), text: elements.text.value.toWellFormed() };
}

/** Run a request after the form's earlier ones, and show any problem in the form. */
function inTurn(role, send) {
  const draft = drafts[role];
  const problem = draft.form.querySelector("[role=alert]");
  const attempt = async () => {
    const statement = typed(draft.form);
    await send(statement, draft.storedText);
    draft.storedText = statement.text;
    problem.textContent = "";
    if (JSON.stringify(statement) === JSON.stringify(typed(draft.form)))
      delete draft.form.dataset.unsaved;
  };
  draft.saving = draft.saving.then(attempt).catch(({ message }) => (problem.textContent = message));
  return draft.saving;
}

function saveDraft(night, role) {
  if (!("unsaved" in drafts[role].form.dataset)) return;
  inTurn(role, (statement, earlier_text) =>
    request(`${night.path}/sign-off/${role}`, {
      method: "PUT",
      json: { ...statement, earlier_text },
    }),
  );
}

async function sign(night, role) {
  const { form } = drafts[role];
  if (form.ariaBusy || !form.reportValidity()) return;
  form.ariaBusy = "true";
  await inTurn(role, async (statement) => {
    const json = { ...statement, seen };
    const state = await request(`${night.path}/sign-off/${role}`, { method: "POST", json });
    show(night, state);
    toast(`Version ${state.versions.at(-1).version} is signed.`);
  });
  form.ariaBusy = null;
}
