// A part of a page that reloads from the server, with its loading, denied and error states.
import { ApiError } from "./api.js";
import { h, update } from "./dom.js";
import { Denied, isSealedNamespace, session } from "./session.js";
import { button, empty, explain, href, notice, sample } from "./widgets.js";

/**
 * @typedef {import("./dom.js").Content} Content
 * @typedef {{refresh: () => Promise<void>, redraw: () => void}} View
 */

export const BUSY_MS = 1000;
export const CALM_MS = 10_000;
const RETRY_MS = 2000;

/**
 * Whether the error may go away by itself, so that trying again is useful.
 * @param {unknown} error
 */
function isTransient(error) {
  return error instanceof ApiError && (error.status === 0 || error.status === 429 || error.status >= 500);
}

/**
 * @param {string} subject
 * @param {Denied} denied
 */
function describeDenial(subject, { right }) {
  const home = session?.home ?? "";
  const title = `Your token may not see ${subject}`;
  if (!right.path.startsWith(home)) return empty(title, h("p", {}, "That takes a token of a namespace further up."));
  const path = JSON.stringify(right.path.slice(home.length));
  const rule = `path ${path} {\n  capabilities = ${JSON.stringify(right.needs)}\n}`;
  return empty(title, h("p", {}, "One of its policies needs this rule:"), sample(rule));
}

/**
 * @param {string} subject
 * @param {unknown} error
 * @param {View} view
 */
function describeFailure(subject, error, view) {
  if (error instanceof Denied) return describeDenial(subject, error);
  if (isSealedNamespace(error))
    return empty("This namespace is sealed", h("p", {}, h("a", { href: href("seals") }, "Unseal it"), " first."));
  return notice("bad", h("span", {}, `Cannot load ${subject}. ${explain(error)}`), button("Try again", view.refresh));
}

/**
 * Calls back after the pause, or later, once the tab is visible.
 * @param {() => unknown} callback
 * @param {number} pause
 * @param {AbortSignal} [signal]
 */
export function later(callback, pause, signal) {
  const wake = () => {
    if (signal?.aborted) return;
    if (document.hidden) document.addEventListener("visibilitychange", wake, { once: true });
    else callback();
  };
  setTimeout(wake, pause);
}

/**
 * @template Data
 * @param {object} options
 * @param {string} options.subject "the keyring"
 * @param {AbortSignal} options.signal ends it
 * @param {() => Promise<Data>} options.load
 * @param {(data: Data, view: View) => Content} options.render
 * @param {(state: Content) => Content} [options.frame] goes around what is shown while there is no data
 * @param {(data: Data) => number | null} [options.pause] until the next load, in milliseconds; null for none
 */
export function live({ subject, signal, load, render, frame = (state) => state, pause = () => CALM_MS }) {
  const element = h("div", { class: "live" });
  /** @type {{data: Data} | null} */
  let known = null;
  /** @type {unknown} */
  let failure = null;
  let latestLoad = 0;
  const view = { refresh, redraw };

  function redraw() {
    const loading = h("div", { class: "loading", role: "status" }, `Loading ${subject}…`);
    const outdated = Boolean(known && failure) && notice("warn", `${explain(failure)} What follows may be outdated.`);
    const state = failure ? describeFailure(subject, failure, view) : loading;
    update(element, outdated, known ? render(known.data, view) : frame(state));
  }

  async function refresh() {
    const thisLoad = ++latestLoad;
    const [outcome] = await Promise.allSettled([load()]);
    if (thisLoad !== latestLoad || signal.aborted) return;
    failure = outcome.status === "rejected" ? outcome.reason : null;
    if (outcome.status === "fulfilled") known = { data: outcome.value };
    else if (!isTransient(failure) || isSealedNamespace(failure)) known = null;
    redraw();
    const wait = isTransient(failure) ? RETRY_MS : known && pause(known.data);
    if (wait) later(() => thisLoad === latestLoad && refresh(), wait, signal);
  }

  redraw();
  void refresh();
  return element;
}
