// The transit keys of a namespace, a page at a time.
import { on } from "../api.js";
import { shareBar, total } from "../chart.js";
import { h } from "../dom.js";
import { count, percent, shellWord } from "../format.js";
import { live } from "../live.js";
import { call, currentNamespace, get, learn, right } from "../session.js";
import { badge, button, card, empty, field, hint, href, remarked, sample, table } from "../widgets.js";

/**
 * @typedef {object} Version
 * @property {number} number
 * @property {"staged" | "current" | "previous" | "retired"} state
 * @property {string} fingerprint
 * @property {string} creation_time
 * @property {string | null} promotion_time
 * @property {string | null} last_used
 * @property {Record<string, number>} operations
 * @property {number | null} rows
 *
 * @typedef {object} Progress what `coffer reencrypt` last reported of one column
 * @property {"running" | "finished" | "stopped"} state
 * @property {string} time
 * @property {number} version
 * @property {number} rows_done
 * @property {number | null} rows_total
 * @property {number | null} seconds_left
 *
 * @typedef {object} Usage
 * @property {number} latest_version
 * @property {Record<string, Omit<Version, "number">>} versions
 * @property {Record<string, {time: string, rows: Record<string, number>}>} surveys
 * @property {Record<string, Progress>} reencryption
 *
 * @typedef {{mount: string, name: string}} KeyName the mount ends in a slash
 * @typedef {KeyName & {usage: Usage | null}} Row
 */

const HEAD = { title: "Transit keys", summary: "Encrypt and sign data that applications store themselves." };
const PAGE_SIZE = 10;
const PAUSE_MS = 30_000;

/** @param {KeyName} key */
export function keyPath({ mount, name }) {
  return `${currentNamespace()}${mount}keys/${name}`;
}

/** @param {KeyName} key */
export function readingUsage(key) {
  return right(`${keyPath(key)}/usage`, "read");
}

/**
 * Oldest first. A count of 0 proves nothing if the version went on encrypting after the survey, so its rows
 * are then unknown.
 * @param {Usage} usage
 * @returns {Version[]}
 */
export function versionsOf(usage) {
  const surveyed = Math.min(...Object.values(usage.surveys).map(({ time }) => Date.parse(time)));
  return Object.entries(usage.versions).map(([number, version]) => {
    const replaced = usage.versions[Number(number) + 1]?.promotion_time;
    const isUnknown = version.rows === 0 && replaced && surveyed < Date.parse(replaced);
    return { ...version, number: Number(number), rows: isUnknown ? null : version.rows };
  });
}

/** @param {Usage} usage */
export function slicesOf(usage) {
  return versionsOf(usage).map((v) => ({ version: v.number, label: `Version ${v.number}`, amount: v.rows ?? 0 }));
}

/** @param {Usage} usage */
export function isReencrypting(usage) {
  return Object.values(usage.reencryption).some(({ state }) => state === "running");
}

/**
 * A command line that acts in the namespace that is shown.
 * @param {string} command
 * @param {string[]} words
 */
export function commandLine(command, ...words) {
  const namespace = currentNamespace() ? [`-namespace=${currentNamespace().slice(0, -1)}`] : [];
  return ["coffer", command, ...[...namespace, ...words].map(shellWord)].join(" ");
}

/** @returns {Promise<string[]>} those that the token can reach */
export async function transitMounts() {
  /** @type {{secret: Record<string, {type: string}>}} */
  const { secret } = await call("GET", `${currentNamespace()}sys/internal/ui/mounts`);
  return Object.keys(secret).filter((mount) => secret[mount]?.type === "transit");
}

async function listKeys() {
  const mounts = await transitMounts();
  const listings = mounts.map((mount) => right(`${currentNamespace()}${mount}keys/`, "list"));
  await learn(...listings);
  /** @type {({keys: string[]} | null)[]} */
  const lists = await Promise.all(
    listings.map((one) =>
      get(one)
        .catch(on(404, { keys: [] }))
        .catch(on(403, null)),
    ),
  );
  return {
    mounts,
    closed: listings.filter((_, index) => !lists[index]).map(({ path }) => path),
    keys: mounts.flatMap((mount, index) => (lists[index]?.keys ?? []).map((name) => ({ mount, name }))),
  };
}

/** @param {Usage} usage */
function describeShares(usage) {
  const slices = slicesOf(usage);
  if (total(slices) === 0) return h("small", {}, Object.keys(usage.surveys).length > 0 ? "No rows" : "Not surveyed");
  const current = usage.versions[usage.latest_version]?.rows ?? 0;
  const share = `${percent(current, total(slices))} of ${count(total(slices), "row")}`;
  return remarked(shareBar(slices), `${share} under version ${usage.latest_version}`);
}

/** @param {Usage} usage */
function describeState(usage) {
  const versions = versionsOf(usage);
  const [oldest] = versions;
  if (isReencrypting(usage)) return badge("info", "Re-encrypting");
  if (versions.some(({ state }) => state === "staged")) return badge("info", "Version staged");
  if (!oldest || oldest.state === "current") return badge("good", "Up to date");
  if (oldest.rows) return badge("warn", "Old version in use");
  if (oldest.state === "retired") return badge("info", "Old version can be removed");
  return oldest.rows === 0 ? badge("info", "Old version can be retired") : badge("plain", "Has old versions");
}

/** @param {Row[]} rows */
function keyTable(rows) {
  const link = (/** @type {Row} */ { mount, name }) => h("a", { href: href("transit", { mount, name }) }, name);
  return table("Transit keys", rows, [
    { title: "Key", cell: (row) => remarked(link(row), row.mount) },
    { title: "State", cell: ({ usage }) => (usage ? describeState(usage) : badge("plain", "No access")) },
    { title: "Version", cell: ({ usage }) => usage?.latest_version },
    { title: "Data", cell: ({ usage }) => usage && describeShares(usage) },
  ]);
}

/** @param {string | undefined} mount */
function describeNone(mount) {
  const create = commandLine("write", "-f", `${mount ?? "transit/"}keys/my-key`);
  if (mount) return empty("No transit keys yet", h("p", {}, "To make one:"), sample(create));
  const advice = "None is mounted in this namespace, or none that your token can reach. To start:";
  return empty(
    "No transit engine",
    h("p", {}, advice),
    sample(`${commandLine("secrets enable", "transit")}\n${create}`),
  );
}

/** @param {AbortSignal} signal */
export function transitCard(signal) {
  /** @type {Awaited<ReturnType<typeof listKeys>> | undefined} */
  let listed;
  let filter = "";
  let first = 0;

  async function load() {
    if (!listed || listed.keys.length <= PAGE_SIZE) listed = await listKeys(); // a long list is fetched once
    const matches = listed.keys.filter(({ mount, name }) => (mount + name).toLowerCase().includes(filter));
    const page = matches.slice(first, first + PAGE_SIZE);
    await learn(...page.map(readingUsage));
    const read = (/** @type {KeyName} */ key) => get(readingUsage(key)).catch(on(403, null)).catch(on(404, null));
    const rows = await Promise.all(page.map(async (key) => ({ ...key, usage: await read(key) })));
    return { ...listed, matches: matches.length, start: first, rows };
  }

  /**
   * @param {Awaited<ReturnType<typeof load>>} data
   * @param {import("../live.js").View} view
   */
  function render({ mounts, closed, keys, matches, start, rows }, view) {
    const turnTo = (/** @type {number} */ index) => {
      first = index;
      return view.refresh();
    };
    const oninput = (/** @type {Event} */ event) => {
      filter = /** @type {HTMLInputElement} */ (event.target).value.trim().toLowerCase();
      return turnTo(0);
    };
    const pager = h(
      "div",
      { class: "actions" },
      hint(`${start + 1} to ${start + rows.length} of ${count(matches, "key")}`),
      button("Previous", () => turnTo(start - PAGE_SIZE), { disabled: start === 0 }),
      button("Next", () => turnTo(start + PAGE_SIZE), { disabled: start + PAGE_SIZE >= matches }),
    );
    return card(
      { ...HEAD, actions: keys.length > PAGE_SIZE && field("Filter", { name: "filter", type: "search", oninput }) },
      keys.length === 0 && closed.length === 0 && describeNone(mounts[0]),
      keys.length > 0 && (rows.length > 0 ? keyTable(rows) : empty("No key has such a name")),
      matches > PAGE_SIZE && pager,
      closed.map((path) => hint(`To see the keys in this mount, your token needs list on ${path}.`)),
    );
  }

  const frame = (/** @type {import("../dom.js").Content} */ state) => card(HEAD, state);
  return live({ subject: "the transit keys", signal, load, render, frame, pause: () => PAUSE_MS });
}
