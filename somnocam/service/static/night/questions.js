// The questionnaire.

import { request } from "../api.js";
import { $, showDialog, element, select } from "../page.js";

const CHOICES = [
  ["", "–"],
  ["true", "Yes"],
  ["false", "No"],
];

/** Resolves to whether answers were saved. */
export async function askQuestions(path) {
  const { questions, answers, epworth } = await request(`${path}/questionnaire`);
  const line = ([name, words]) =>
    element("label", {}, words, select(CHOICES, `${answers[name] ?? ""}`, { name }));
  $("#questions div").replaceChildren(...Object.entries(questions).map(line));
  const fields = $("#questions form").elements;
  fields.epworth.value = epworth ?? "";
  if (!(await showDialog($("#questions")))) return false;
  const given = Object.fromEntries(
    Object.keys(questions).map((name) => [name, JSON.parse(fields[name].value || "null")]),
  );
  const total = fields.epworth.value ? Number(fields.epworth.value) : null;
  await request(`${path}/questionnaire`, {
    method: "PUT",
    json: { answers: given, epworth: total },
  });
  return true;
}
