// In every dialog, Enter in a field confirms, and a button of the class "cancel" dismisses.
// Such a button must not be a submit button, or the browser would press it for Enter.

const FIELDS = "input, select, [role=application]";

addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.isComposing || !event.target.matches(FIELDS)) return;
  const dialog = event.target.closest("dialog");
  if (!dialog) return;
  event.preventDefault();
  if (event.target.form?.reportValidity() === false) return;
  dialog.querySelector("footer .primary").click();
});

addEventListener("click", ({ target }) =>
  target.closest("dialog .cancel")?.closest("dialog").close(),
);
