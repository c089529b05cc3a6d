// Requests to the service. Each carries the session of the person whom this page is for.

import { pause } from "./page.js";
import { sessionKey, showPerson, showSignIn } from "./session.js";

const ROOT = "/api/v1";
let hasBeenAdmitted = false;

/** `status` is 0 where the service could not be reached. */
export class Problem extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

/** Resolves to the body, read by the Response method named `as` or by that function. */
export async function request(path, { method = "GET", json, body, as = "json" } = {}) {
  const headers = json ? { "content-type": "application/json" } : {};
  let response;
  try {
    response = await fetch(address(path), { method, headers, body: json ? JSON.stringify(json) : body });
    hasBeenAdmitted ||= response.status !== 401;
    if (response.ok) return response.status === 204 ? null : await (response[as]?.() ?? as(response));
  } catch {
    throw new Problem(0, "The service cannot be reached.");
  }
  // A page that is at work stays, since it may hold something unsaved. One that is loading goes no further.
  if (!hasBeenAdmitted) return new Promise(showSignIn);
  const { detail } = await response.json().catch(() => ({}));
  throw new Problem(response.status, detail ?? `The service answered ${response.status}.`);
}

/** Returns the address of a route, for a link or a picture. A list in `query` repeats its name. */
export function address(path, query = {}) {
  const pairs = Object.entries({ ...query, session: sessionKey() }).flatMap(([name, value]) =>
    [value].flat().map((each) => [name, each]),
  );
  return `${ROOT}${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(pairs)}`;
}

/** Try again and again while the trouble is of a kind that passes. */
export async function persistently(attempt, onTrouble, isPassing = (problem) => problem.mayPass) {
  for (let wait = 250; ; wait = Math.min(2 * wait, 3000)) {
    try {
      return await attempt();
    } catch (problem) {
      if (!isPassing(problem)) throw problem;
      onTrouble(problem);
      await pause(wait);
    }
  }
}

showPerson(request);
