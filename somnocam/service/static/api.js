// Requests to the service. Each carries the session of the person whom this page is for.

import { pause } from "./page.js";
import { sessionKey, showPerson, showSignIn } from "./session.js";

const ROOT = "/api/v1";
let hasBeenAdmitted = false;

/** A request that failed. `status` is 0 where the service could not be reached. */
export class RequestError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get isTemporary() {
    return [0, 429, 502, 503, 504].includes(this.status);
  }
}

/** Resolves to the body, read by the Response method named `as` or by that function. */
export async function request(path, { method = "GET", json, body, as = "json" } = {}) {
  const headers = json ? { "content-type": "application/json" } : {};
  let response;
  try {
    response = await fetch(apiUrl(path), {
      method,
      headers,
      body: json ? JSON.stringify(json) : body,
    });
    hasBeenAdmitted ||= response.status !== 401;
    if (response.status === 204) return null;
    if (response.ok) return await (typeof as === "function" ? as(response) : response[as]());
  } catch {
    throw new RequestError(0, "The service cannot be reached.");
  }
  // A page that is in use stays, since it may hold something unsaved.
  // One that is still loading goes to the sign-in page, and this promise never resolves.
  if (!hasBeenAdmitted) return new Promise(showSignIn);
  const { detail } = await response.json().catch(() => ({}));
  throw new RequestError(response.status, detail ?? `The service answered ${response.status}.`);
}

/** Returns the address of a route, for a link or a picture. A list in `query` repeats its name. */
export function apiUrl(path, query = {}) {
  const pairs = Object.entries({ ...query, session: sessionKey() }).flatMap(([name, value]) =>
    [value].flat().map((each) => [name, each]),
  );
  return `${ROOT}${path}${path.includes("?") ? "&" : "?"}${new URLSearchParams(pairs)}`;
}

/** Resolves to what `attempt` gives. It is repeated, ever more slowly, while its errors may pass. */
export async function withRetries(
  attempt,
  onTrouble,
  shouldRetry = (problem) => problem.isTemporary,
) {
  for (let delayMs = 250; ; delayMs = Math.min(2 * delayMs, 3000)) {
    try {
      return await attempt();
    } catch (problem) {
      if (!shouldRetry(problem)) throw problem;
      onTrouble(problem);
      await pause(delayMs);
    }
  }
}

showPerson(request);
