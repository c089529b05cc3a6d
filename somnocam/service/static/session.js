// Whom this page is for. Several people may be signed in at one browser, each in their own tabs.
//
// The page's address names the person, as `?as=AB`, so a reload keeps them. A page that was opened
// by a link takes the person from the page that it came from. Each person's key is in localStorage,
// which other ports of this host cannot read, and it is of no use without the browser's cookie.

import { $, showDialog, element, withErrorToast } from "./page.js";

const keyOf = (name) => localStorage.getItem(`session:${name}`);
const person = choosePerson();

/** It is read each time, since the person may have signed in again in another tab. */
export const sessionKey = () => keyOf(person) ?? "";

function choosePerson() {
  const here = new URL(location);
  const named = here.searchParams.get("as");
  const newKey = new URLSearchParams(here.hash.slice(1)).get("session");
  if (named && newKey) {
    localStorage.setItem(`session:${named}`, newKey);
    localStorage.setItem("last-signed-in", named);
    here.hash = "";
  }
  const from = new URL(document.referrer || here);
  const inherited = from.origin === here.origin ? from.searchParams.get("as") : null;
  // A colleague's address may name somebody who has never signed in at this browser.
  const chosen = [named, inherited, localStorage.getItem("last-signed-in")].find(
    (name) => name && keyOf(name),
  );
  here.search = chosen ? new URLSearchParams({ as: chosen }) : "";
  history.replaceState(null, "", here);
  return chosen;
}

/** Put the person's name in the header, as a button for signing out. */
export function showPerson(request) {
  const button = element("button", { id: "who", title: `Signed in as ${person}` }, person);
  button.onclick = () => withErrorToast(() => offerSignOut(request));
  $("body > header").append(button);
}

async function offerSignOut(request) {
  const choices = element(
    "footer",
    {},
    element("button", { value: "" }, "Stay"),
    element("button", { value: "/sessions" }, "Sign out on every device"),
    element("button", { value: "/session", className: "primary" }, "Sign out"),
  );
  const dialog = element(
    "dialog",
    { ariaLabel: "Sign out" },
    element("h2", {}, `You are signed in as ${person}`),
    element("p", {}, "To sign in again, you will need your link."),
    element("form", { method: "dialog" }, choices),
  );
  document.body.append(dialog);
  const path = await showDialog(dialog);
  dialog.replaceWith(...dialog.querySelectorAll("#toast"));
  if (!path) return;
  await request(path, { method: "DELETE" }).catch((problem) => {
    if (problem.status !== 401) throw problem;
  });
  showSignIn();
}

export const showSignIn = () => location.replace(`${location.pathname}?sign-in`);
