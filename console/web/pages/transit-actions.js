// The steps in the life of a transit key's version: rotate, promote, retire, restore, remove.
import { ask } from "../dialog.js";
import { h } from "../dom.js";
import { call, right } from "../session.js";
import { code, field, notice } from "../widgets.js";
import { keyPath, versionsOf } from "./transit.js";

/**
 * @typedef {object} Settings
 * @property {string} type
 * @property {number} min_encryption_version
 * @property {number} min_decryption_version
 * @property {number} auto_rotate_period
 * @property {number} [staged_version]
 * @property {boolean} supports_encryption
 * @property {boolean} soft_deleted
 * @property {boolean} imported_key
 * @property {boolean} [imported_key_allow_rotation]
 *
 * @typedef {import("./transit.js").KeyName & {settings: Settings, usage: import("./transit.js").Usage}} Key
 * @typedef {import("./transit.js").Version} Version
 * @typedef {import("../live.js").View} View
 */

/** @param {import("./transit.js").KeyName} key */
export function rightsOn(key) {
  const updating = (/** @type {string} */ route) => right(`${keyPath(key)}/${route}`, "update");
  return {
    rotate: updating("rotate"),
    promote: updating("promote"),
    retire: updating("config"),
    remove: updating("trim"),
  };
}

/**
 * Versions are retired and removed from the oldest on, so one action may cover several: "versions 1 to 3".
 * @param {Key} key
 * @param {(version: Version) => boolean} isTaken
 */
function span(key, isTaken) {
  const numbers = versionsOf(key.usage)
    .filter(isTaken)
    .map(({ number }) => number);
  return numbers.length > 1 ? `versions ${numbers[0]} to ${numbers.at(-1)}` : `version ${numbers[0]}`;
}

/**
 * The page may be older than somebody else's change, which a step must not undo.
 * @param {string} path
 * @returns {Promise<Settings>}
 */
function freshSettings(path) {
  return call("GET", path);
}

/**
 * @param {Key} key
 * @param {Version} last the newest of the versions that go
 */
function warnIfUnsurveyed(key, last) {
  const isUnknown = versionsOf(key.usage).some(({ number, rows }) => number <= last.number && rows === null);
  return isUnknown && notice("warn", "Coffer cannot tell whether data still needs it: a survey is missing or too old.");
}

/**
 * @param {Key} key
 * @param {View} view
 */
export function askToRotate(key, view) {
  const { path } = rightsOn(key).rotate;
  const next = key.usage.latest_version + 1;
  const isExternal = key.settings.type === "external-key";
  ask({
    title: `Rotate ${key.name}?`,
    body: [
      h("p", {}, `This adds version ${next} to `, code(keyPath(key)), ". The older versions go on decrypting."),
      isExternal && field("External key", { name: "reference", required: true }, "It holds the new material."),
      h(
        "label",
        { class: "choice" },
        h("input", { type: "checkbox", name: "staged", checked: true }),
        h(
          "span",
          {},
          "Stage it first",
          h("small", {}, "It encrypts nothing until you promote it, so you can back it up."),
        ),
      ),
    ],
    verb: "Rotate key",
    view,
    async act(value) {
      const staged = value("staged") !== "";
      await call("POST", path, { body: { staged, external_key_ref: value("reference") || undefined } });
      return staged ? "The new version is staged." : "The new version is in use.";
    },
  });
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {View} view
 */
export function askToPromote(key, { number }, view) {
  const { path } = rightsOn(key).promote;
  ask({
    title: `Promote version ${number}?`,
    body: h(
      "p",
      {},
      "From now on it encrypts and signs for ",
      code(keyPath(key)),
      ". Make sure that a backup holds it.",
    ),
    verb: "Promote version",
    view,
    act: () => call("POST", path, { body: { version: number } }).then(() => `Version ${number} is in use.`),
  });
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {View} view
 */
export function askToRetire(key, version, view) {
  const path = keyPath(key);
  const which = span(key, ({ number, state }) => state === "previous" && number <= version.number);
  ask({
    title: `Retire ${which}?`,
    body: [
      h("p", {}, code(path), ` will refuse to decrypt or verify with ${which}. You can undo this.`),
      warnIfUnsurveyed(key, version),
    ],
    verb: "Retire",
    view,
    async act() {
      const settings = await freshSettings(path);
      const min_decryption_version = Math.max(version.number + 1, settings.min_decryption_version);
      const min_encryption_version = Math.max(min_decryption_version, settings.min_encryption_version);
      await call("POST", `${path}/config`, { body: { min_decryption_version, min_encryption_version } });
      return `Retired ${which}.`;
    },
  });
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {View} view
 */
export function askToRestore(key, version, view) {
  const path = keyPath(key);
  const which = span(key, ({ number, state }) => state === "retired" && number >= version.number);
  ask({
    title: `Restore ${which}?`,
    body: h("p", {}, code(path), ` will decrypt and verify with ${which} again.`),
    verb: "Restore",
    view,
    async act() {
      const min_decryption_version = Math.min(version.number, (await freshSettings(path)).min_decryption_version);
      await call("POST", `${path}/config`, { body: { min_decryption_version } });
      return `Restored ${which}.`;
    },
  });
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {View} view
 */
export function askToRemove(key, version, view) {
  const path = keyPath(key);
  const which = span(key, ({ number }) => number <= version.number);
  ask({
    title: `Remove ${which}?`,
    body: [
      h("p", {}, `This destroys ${which} of `, code(path), " for good."),
      h("p", {}, "What is still encrypted under it is lost, in backups of the application's database too."),
      warnIfUnsurveyed(key, version),
    ],
    verb: "Remove for good",
    isFinal: true,
    password: key.name,
    view,
    async act() {
      const settings = await freshSettings(path);
      if (settings.min_encryption_version === 0)
        // a trim needs it set
        await call("POST", `${path}/config`, { body: { min_encryption_version: settings.min_decryption_version } });
      await call("POST", `${path}/trim`, { body: { min_available_version: version.number + 1 } });
      return `Removed ${which}.`;
    },
  });
}
