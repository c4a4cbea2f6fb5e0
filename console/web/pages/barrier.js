// The keyring that encrypts storage: the server's, or that of a sealable namespace.
import { on } from "../api.js";
import { progressBar, shareChart, swatch } from "../chart.js";
import { ask, toast } from "../dialog.js";
import { h } from "../dom.js";
import { count, duration, number, percent } from "../format.js";
import { BUSY_MS, CALM_MS, live } from "../live.js";
import { call, currentNamespace, get, learn, right } from "../session.js";
import { badge, button, card, code, empty, explain, fingerprint, hint } from "../widgets.js";
import { missingRights, namespaceName, notice, remarked, table, time } from "../widgets.js";

/**
 * @typedef {object} Term
 * @property {number} term
 * @property {"active" | "in-use" | "unused" | "removed"} state
 * @property {string} fingerprint
 * @property {string | null} creation_time
 * @property {string | null} removal_time
 * @property {number} records
 *
 * @typedef {object} Job
 * @property {"idle" | "counting" | "running" | "paused" | "incomplete"} state
 * @property {number} records_left
 * @property {number} progress
 * @property {number} records_per_second
 * @property {number | null} seconds_left
 *
 * @typedef {{term: number, terms: Term[], records: number, count_time: string | null, reencryption: Job}} Keyring
 * @typedef {import("../live.js").View} View
 */

const HEAD = { title: "Barrier key", summary: "Encrypts everything that Coffer stores. Each version of it is a term." };
const REMOVED_TERMS_SHOWN = 3;
const PACE = right("sys/keyring/config", "update", "sudo");

const reading = () => right(`${currentNamespace()}sys/keyring`, "read");
const rotating = () => right(`${currentNamespace()}sys/rotate`, "update", "sudo");
const removing = (/** @type {Term} */ { term }) => right(`${currentNamespace()}sys/keyring/${term}`, "delete", "sudo");

function owner() {
  return currentNamespace() ? ["the namespace ", code(namespaceName(currentNamespace()))] : "this server";
}

/**
 * @param {Keyring} keyring
 * @param {View} view
 */
function askToRotate(keyring, view) {
  const { path } = rotating();
  ask({
    title: "Rotate the barrier key?",
    body: [
      h("p", {}, "A new term will encrypt whatever ", owner(), " stores from now on."),
      h("p", {}, `The ${count(keyring.records, "stored record")} will move to it in the background. No request waits.`),
    ],
    verb: "Rotate key",
    view,
    act: () => call("POST", path).then(() => "The barrier key was rotated."),
  });
}

/**
 * @param {Term} term
 * @param {View} view
 */
function askToRemove(term, view) {
  const { path } = removing(term);
  ask({
    title: `Remove term ${term.term}?`,
    body: [
      h("p", {}, "Nothing that ", owner(), " stores is encrypted under it. Its key will be destroyed for good."),
      h("p", {}, "Backups hold the keyring of their time, so they can still be restored."),
    ],
    verb: "Remove key",
    isFinal: true,
    view,
    act: () => call("DELETE", path).then(() => `Term ${term.term} was removed.`),
  });
}

/**
 * @param {Job} job
 * @param {View} view
 */
function pauseButton(job, view) {
  const paused = job.state !== "paused";
  const toggle = () =>
    call("POST", PACE.path, { body: { paused } }).then(view.refresh, (error) => toast(explain(error)));
  return !currentNamespace() && button(paused ? "Pause" : "Resume", toggle, { right: PACE });
}

/**
 * @param {Keyring} keyring
 * @param {View} view
 */
function describeJob({ term, records, reencryption: job }, view) {
  if (job.state === "idle") return null;
  if (job.state === "incomplete")
    return notice(
      "bad",
      `${count(job.records_left, "record")} could not be decrypted, and will keep older terms in use until they are `,
      "overwritten or deleted. The server's log names them.",
    );
  const isCounted = job.state !== "counting" && job.records_left > 0;
  const title = { counting: "Counting records", running: `Re-encrypting to term ${term}`, paused: "Paused" }[job.state];
  const figures = [
    isCounted && `${percent(records - job.records_left, records)} done`,
    isCounted && `${count(job.records_left, "record")} to go`,
    job.records_per_second > 0 && `${number(job.records_per_second)} a second`,
    job.seconds_left !== null && `about ${duration(job.seconds_left)} left`,
    job.state === "paused" && "older terms stay in use until re-encryption is resumed",
  ];
  return h(
    "div",
    { class: "job" },
    h("div", {}, h("strong", {}, title), hint(figures.filter(Boolean).join(" · "))),
    pauseButton(job, view),
    progressBar("Re-encryption", job.state === "counting" ? undefined : job.progress),
  );
}

/** @param {Term} term */
function describeState({ state, records, removal_time }) {
  if (state === "active") return remarked(badge("good", "Active"), "Encrypts new records, so it must stay");
  if (state === "unused") return remarked(badge("info", "Can be removed"), "Nothing is encrypted under it");
  if (state === "removed") return remarked(badge("plain", "Removed"), time(removal_time));
  const reason = records > 0 ? `Still needed for ${count(records, "record")}` : "Its records are not counted yet";
  return remarked(badge("warn", "In use"), reason);
}

/**
 * @param {Keyring} keyring
 * @param {View} view
 */
function termTable(keyring, view) {
  const newestFirst = keyring.terms.toReversed();
  const left = new Set(newestFirst.filter(({ state }) => state === "removed").slice(REMOVED_TERMS_SHOWN));
  const removeButton = (/** @type {Term} */ term) =>
    button("Remove", () => askToRemove(term, view), {
      kind: "danger",
      name: `Remove term ${term.term}`,
      disabled: term.state !== "unused",
      right: removing(term),
    });
  const shown = newestFirst.filter((term) => !left.has(term));
  return [
    table("Terms", shown, [
      { title: "Key", cell: ({ term }) => [swatch(term), `Term ${term}`] },
      { title: "State", cell: describeState },
      { title: "Records", kind: "number", cell: ({ records }) => number(records) },
      { title: "Created", cell: (term) => time(term.creation_time) },
      { title: "Fingerprint", cell: (term) => fingerprint(term.fingerprint) },
      { title: "Actions", kind: "buttons", cell: (t) => ["in-use", "unused"].includes(t.state) && removeButton(t) },
    ]),
    left.size > 0 && hint(`Not shown: ${count(left.size, "term")} removed earlier.`),
  ];
}

/**
 * @param {Keyring | null} keyring
 * @param {View} view
 */
function render(keyring, view) {
  if (!keyring) {
    const where = "It has no seal of its own, so it uses the key of a namespace above it: usually the root namespace.";
    return card(HEAD, empty("This namespace has no barrier key of its own", h("p", {}, where)));
  }
  const slices = keyring.terms.map(({ term, records }) => ({ version: term, label: `Term ${term}`, amount: records }));
  const unused = keyring.terms.find(({ state }) => state === "unused");
  return card(
    { ...HEAD, actions: button("Rotate", () => askToRotate(keyring, view), { kind: "primary", right: rotating() }) },
    keyring.records > 0 && shareChart(`${count(keyring.records, "stored record")}, by term`, slices),
    describeJob(keyring, view),
    termTable(keyring, view),
    missingRights({ rotate: rotating(), "remove a key": unused ? removing(unused) : false }),
  );
}

/** @returns {Promise<Keyring | null>} null in a namespace without a seal */
async function load() {
  await learn(reading(), rotating(), PACE);
  /** @type {Keyring | null} */
  const keyring = await get(reading()).catch(on(400, null));
  await learn(...(keyring?.terms ?? []).filter(({ state }) => state === "unused").map(removing));
  return keyring;
}

/** @param {AbortSignal} signal */
export function barrierCard(signal) {
  return live({
    subject: "the barrier key",
    signal,
    load,
    render,
    frame: (state) => card(HEAD, state),
    pause: (keyring) => keyring && (["counting", "running"].includes(keyring.reencryption.state) ? BUSY_MS : CALM_MS),
  });
}
