// One transit key: its versions, the data under each, and the re-encryption of that data.
import { on } from "../api.js";
import { progressBar, shareBar, shareChart, swatch, total } from "../chart.js";
import { h } from "../dom.js";
import { count, duration, number, percent } from "../format.js";
import { BUSY_MS, CALM_MS, live } from "../live.js";
import { get, learn, right } from "../session.js";
import { badge, button, card, code, empty, fingerprint, heading, hint, href } from "../widgets.js";
import { missingRights, notice, remarked, sample, table, time } from "../widgets.js";
import { askToPromote, askToRemove, askToRestore, askToRetire, askToRotate, rightsOn } from "./transit-actions.js";
import { commandLine, isReencrypting, keyPath, readingUsage, slicesOf, transitMounts, versionsOf } from "./transit.js";

/**
 * @typedef {import("./transit-actions.js").Key} Key
 * @typedef {import("./transit.js").Version} Version
 * @typedef {import("../live.js").View} View
 */

const VERSIONS_AT_FIRST = 20;

/** @param {Key} key */
function whyNoRotation({ settings }) {
  if (settings.soft_deleted) return "The key is soft-deleted. Restore it to use or rotate it.";
  if (settings.staged_version) return `Promote version ${settings.staged_version} before you rotate again.`;
  return settings.imported_key && !settings.imported_key_allow_rotation ? "This imported key does not rotate." : "";
}

/**
 * @param {Version} version
 * @param {Version | undefined} blocker the oldest version with rows, unless that is newer than this one
 */
function describeState({ number: own, state, rows }, blocker) {
  if (state === "staged") return remarked(badge("info", "Staged"), "Decrypts, but does not encrypt yet");
  if (state === "current") return remarked(badge("good", "Current"), "Encrypts new data, so it must stay");
  if (blocker) {
    const reason = rows ? `Still needed for ${count(rows, "row")}` : `Version ${blocker.number} must go before ${own}`;
    return remarked(state === "retired" ? badge("bad", "Retired") : badge("warn", rows ? "In use" : "Waiting"), reason);
  }
  if (state === "retired") return remarked(badge("info", "Can be removed"), "Retired: it no longer decrypts");
  if (rows === null) return remarked(badge("plain", "Previous"), "May be in use: survey the data");
  return remarked(badge("info", "Can be retired"), "Unused. Retire it, and then remove it");
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {boolean} disabled whether data keeps the version
 * @param {View} view
 */
function stepsFor(key, version, disabled, view) {
  const rights = rightsOn(key);
  /** @type {(label: string, act: typeof askToRetire, options: Parameters<typeof button>[2]) => HTMLElement} */
  const step = (label, act, options) =>
    button(label, () => act(key, version, view), { name: `${label} version ${version.number}`, ...options });
  return [
    version.state === "staged" && step("Promote", askToPromote, { kind: "primary", right: rights.promote }),
    version.state === "previous" && step("Retire", askToRetire, { disabled, right: rights.retire }),
    version.state === "retired" && step("Restore", askToRestore, { right: rights.retire }),
    version.state === "retired" && step("Remove", askToRemove, { kind: "danger", disabled, right: rights.remove }),
  ];
}

/**
 * @param {Key} key
 * @param {Version[]} shown
 * @param {View} view
 */
function versionTable(key, shown, view) {
  const oldestInUse = versionsOf(key.usage).find(({ rows }) => rows);
  const blockerOf = (/** @type {Version} */ v) =>
    v.number >= (oldestInUse?.number ?? Infinity) ? oldestInUse : undefined;
  const uses = (/** @type {Version} */ v) => Object.values(v.operations).reduce((sum, one) => sum + one, 0);
  return table("Versions", shown, [
    { title: "Key", cell: (v) => remarked([swatch(v.number), `Version ${v.number}`], fingerprint(v.fingerprint)) },
    { title: "State", cell: (v) => describeState(v, blockerOf(v)) },
    { title: "Rows", kind: "number", cell: ({ rows }) => (rows === null ? "unknown" : number(rows)) },
    { title: "Created", cell: (v) => time(v.creation_time) },
    { title: "Last used", cell: (v) => remarked(time(v.last_used), uses(v) > 0 && `${count(uses(v), "use")} in all`) },
    { title: "Actions", kind: "buttons", cell: (v) => stepsFor(key, v, Boolean(blockerOf(v)), view) },
  ]);
}

/**
 * @param {string} source
 * @param {import("./transit.js").Progress} progress
 */
function describeProgress(source, { state, version, rows_done, rows_total: estimate, seconds_left }) {
  const text = h("span", {}, code(source), ` was re-encrypted to version ${version}. Survey it to update the chart.`);
  if (state === "finished") return notice("good", text);
  const rows_total = estimate ?? 0;
  const hasEnd = rows_total >= rows_done && rows_total > 0;
  const figures = [
    hasEnd && `${percent(rows_done, rows_total)} done`,
    `${number(rows_done)}${hasEnd ? ` of about ${number(rows_total)}` : ""} rows read`,
    state === "running" && seconds_left !== null && `about ${duration(seconds_left)} left`,
    state === "stopped" && "it no longer reports: run the command again",
  ];
  const title = state === "running" ? `Re-encrypting to version ${version}: ` : "Stopped: ";
  return h(
    "div",
    { class: "job" },
    h("div", {}, h("strong", {}, title, code(source)), hint(figures.filter(Boolean).join(" · "))),
    (hasEnd || state === "running") &&
      progressBar(`Re-encryption of ${source}`, hasEnd ? rows_done / rows_total : undefined),
  );
}

/** @param {Key} key */
function surveyCard(key) {
  const surveys = Object.entries(key.usage.surveys).map(([source, survey]) => {
    const slices = Object.entries(survey.rows).map(([v, amount]) => ({
      version: Number(v),
      label: `Version ${v}`,
      amount,
    }));
    return { source, time: survey.time, slices };
  });
  const command = (/** @type {string[]} */ ...flags) =>
    commandLine("reencrypt", `-mount=${key.mount.slice(0, -1)}`, `-key=${key.name}`, ...flags, "TABLE.COLUMN");
  return card(
    { title: "Surveys", summary: "The data is in the application's database. Coffer knows what surveys found there." },
    surveys.length > 0 &&
      table("Surveys", surveys, [
        { title: "Source", cell: ({ source }) => code(source) },
        { title: "Rows", kind: "number", cell: ({ slices }) => number(total(slices)) },
        { title: "Data", cell: ({ slices }) => shareBar(slices) },
        { title: "Surveyed", cell: (survey) => time(survey.time) },
      ]),
    key.settings.supports_encryption && [
      hint("With the database's URL in ", code("BAO_REENCRYPT_DATABASE"), ", to re-encrypt a column and survey it:"),
      sample(`${command()}\n${command("-survey")}`),
    ],
  );
}

/**
 * @param {import("./transit.js").KeyName} name
 * @returns {Promise<Key | null>}
 */
async function load(name) {
  const reading = right(keyPath(name), "read");
  await learn(reading, readingUsage(name), ...Object.values(rightsOn(name)));
  const settings = await get(reading).catch(on(404, null));
  return settings && { ...name, settings, usage: await get(readingUsage(name)) };
}

/** @param {import("../main.js").Visit} visit */
export function transitKeyPage({ query, signal }) {
  const name = { mount: query.get("mount") ?? "", name: query.get("name") ?? "" };
  let isChecked = false;
  let showsAll = false;

  /**
   * @param {Key | null} key
   * @param {View} view
   */
  function render(key, view) {
    if (!key) return empty("There is no such key", h("p", {}, "It may have been deleted, or be in another namespace."));
    const { settings, usage } = key;
    const [slices, versions] = [slicesOf(usage), versionsOf(usage).toReversed()];
    const shown = showsAll ? versions : versions.slice(0, VERSIONS_AT_FIRST);
    const showAll = () => {
      showsAll = true;
      view.redraw();
    };
    const obstacle = whyNoRotation(key);
    const options = { disabled: obstacle !== "", right: rightsOn(key).rotate };
    const period = settings.auto_rotate_period;
    const head = {
      title: "Versions",
      summary: `${settings.type}, rotated ${period ? `every ${duration(period)}` : "on request"}. ${obstacle}`,
      actions: button("Rotate", () => askToRotate(key, view), { kind: "primary", ...options }),
    };
    const jobs = Object.entries(usage.reencryption).map(([source, progress]) => describeProgress(source, progress));
    return [
      card(
        head,
        total(slices) > 0
          ? shareChart(`${count(total(slices), "surveyed row")}, by version`, slices)
          : notice("plain", "The share of data under each version is shown once a survey has found any."),
        h("div", { class: "jobs" }, jobs),
        versionTable(key, shown, view),
        h(
          "div",
          { class: "actions" },
          shown.length < versions.length && button(`Show all ${number(versions.length)}`, showAll),
        ),
        missingRights(rightsOn(key)),
      ),
      surveyCard(key),
    ];
  }

  /** Anybody can make a link, so the names must not lead the buttons to another engine or route. */
  async function checkAndLoad() {
    isChecked ||= /^[^/]+$/.test(name.name) && (await transitMounts()).includes(name.mount);
    return isChecked ? load(name) : null;
  }

  const pause = (/** @type {Key | null} */ key) => key && (isReencrypting(key.usage) ? 2 * BUSY_MS : CALM_MS);
  return [
    h("a", { class: "back", href: href("keys") }, "← Encryption keys"),
    heading(name.name, ["A transit key in ", code(name.mount)]),
    live({ subject: "this key", signal, load: checkAndLoad, render, pause }),
  ];
}
