// What a user has changed in a form and not sent yet, which drawing the page again must not undo.

const keyOf = (control) => control.name || control.ariaLabel;

export class FormEdits {
  #form;
  #values = new Map();

  constructor(form) {
    this.#form = form;
    for (const type of ["input", "change"]) {
      form.addEventListener(type, ({ target }) => {
        if (keyOf(target)) this.#values.set(keyOf(target), target.value);
      });
    }
  }

  /** Returns the changed values by the names of their controls. */
  get values() {
    return Object.fromEntries(this.#values);
  }

  /** Forget those of the `sent` values that have not been changed again since. */
  forget(sent) {
    for (const [key, value] of Object.entries(sent))
      if (this.#values.get(key) === value) this.#values.delete(key);
  }

  /** Put the changes back, after the form has been filled with what is stored. */
  restore() {
    for (const control of this.#form.elements) {
      const value = this.#values.get(keyOf(control));
      const isOffered = !control.options || [...control.options].some((one) => one.value === value);
      if (value !== undefined && isOffered) control.value = value;
    }
  }
}
