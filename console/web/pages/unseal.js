// The form that takes key shares, for the node or for a namespace.
import { toast } from "../dialog.js";
import { h, submitted } from "../dom.js";
import { count } from "../format.js";
import { button, explain, field, notice } from "../widgets.js";

/** @typedef {{sealed: boolean, t: number, n: number, progress: number}} Quorum */

/**
 * Returns what draws the form, since a failure must outlast the page's refreshes.
 * @param {(body: {key: string} | {reset: true}) => Promise<Quorum>} send
 */
export function unsealForm(send) {
  let problem = "";

  /**
   * @param {Parameters<typeof send>[0]} body
   * @param {import("../live.js").View} view
   */
  async function offer(body, view) {
    problem = "";
    try {
      const { sealed, progress, t } = await send(body);
      toast(!sealed ? "Unsealed." : "reset" in body ? "The shares were dropped." : `${progress} of ${t} shares given.`);
    } catch (error) {
      problem = explain(error);
    }
    await view.refresh();
  }

  return (
    /** @type {Quorum} */ { t, n, progress },
    /** @type {import("../live.js").View} */ view,
    noun = "Key share",
  ) => {
    const onsubmit = submitted((value, form) => {
      form.reset();
      return offer({ key: value("share") }, view);
    });
    const steps = Array.from({ length: t }, (_, index) => h("span", { class: index < progress && "done" }));
    const help = `In hex or base64. Any ${t} of the ${count(n, "share")} will do, from this or other browsers.`;
    return h(
      "form",
      { class: "unseal", onsubmit },
      h("div", { class: "steps" }, steps, h("strong", {}, `${progress} of ${count(t, "share")}`)),
      field(noun, { name: "share", type: "password", required: true }, help),
      problem && notice("bad", problem),
      h(
        "div",
        { class: "actions" },
        h("button", { class: "primary" }, "Submit share"),
        progress > 0 && button("Start over", () => offer({ reset: true }, view)),
      ),
    );
  };
}
