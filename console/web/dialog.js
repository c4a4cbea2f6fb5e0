// Dialogs that confirm a change, and toasts that report it.
import { hasStatus } from "./api.js";
import { byId, h, submitted, update } from "./dom.js";
import { button, explain, field, notice } from "./widgets.js";

const TOAST_MS = 6000;
let toastTimer = 0;

/** @param {string} text */
export function toast(text) {
  clearTimeout(toastTimer);
  update(byId("toast"), text);
  toastTimer = setTimeout(() => update(byId("toast")), TOAST_MS);
}

/**
 * A form whose action runs once at a time, and whose failure is shown in it.
 * @param {(value: (name: string) => string) => Promise<unknown>} act
 * @param {import("./dom.js").Content} fields
 * @param {import("./dom.js").Content} buttons
 */
export function actionForm(act, fields, buttons) {
  const problem = h("div", { class: "problem" });
  const onsubmit = submitted(async (value, form) => {
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    update(problem);
    await act(value).catch((error) => update(problem, notice("bad", explain(error))));
    form.ariaBusy = null;
  });
  return h("form", { onsubmit }, fields, problem, h("div", { class: "actions" }, buttons));
}

/**
 * @param {object} options
 * @param {string} options.title
 * @param {import("./dom.js").Content} options.body
 * @param {string} options.verb on the button that confirms
 * @param {boolean} [options.isFinal] it cannot be undone, so Enter alone does not confirm
 * @param {string} [options.password] must be typed first
 * @param {(value: (name: string) => string) => Promise<string | void>} options.act gives what to tell the user
 * @param {import("./live.js").View} [options.view] shows the outcome, whichever it is
 */
export function ask({ title, body, verb, isFinal = false, password, act, view }) {
  const place = document.activeElement?.closest("section");
  const dialog = h("dialog", { "aria-labelledby": "dialog-title" }, h("h2", { id: "dialog-title" }, title));
  const confirm = async (/** @type {(name: string) => string} */ value) => {
    if (password !== undefined && value("confirmation") !== password) throw new Error(`type ${password} to confirm`);
    try {
      const message = await act(value).finally(() => view?.refresh());
      if (message) toast(message);
      dialog.close();
    } catch (error) {
      if (view && hasStatus(error, 0)) error.message += ", so the change may or may not have been made";
      if (!dialog.open) toast(explain(error));
      throw error;
    }
  };
  const cancel = button("Cancel", () => dialog.close());
  const submit = h("button", { class: isFinal ? "primary danger" : "primary" }, verb);
  const typed = password !== undefined && field(`Type ${password} to confirm`, { name: "confirmation" });
  dialog.append(actionForm(confirm, [h("div", { class: "words" }, body), typed], [cancel, submit]));
  dialog.addEventListener("close", () => {
    dialog.remove();
    if (document.activeElement === document.body) place?.focus(); // the button that opened it has gone
  });
  document.body.append(dialog);
  dialog.showModal();
  const input = /** @type {HTMLElement | null} */ (dialog.querySelector(".field input"));
  (input ?? (isFinal ? cancel : submit)).focus();
}
