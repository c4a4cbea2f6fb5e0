// The node's seals and their health, and unsealing. Most of it needs no token, since a sealed node knows none.
import { on, request } from "../api.js";
import { h } from "../dom.js";
import { BUSY_MS, CALM_MS, live } from "../live.js";
import { call, currentNamespace, get, right, session } from "../session.js";
import { badge, card, empty, facts, heading, hint, href, namespaceName } from "../widgets.js";
import { notice, remarked, sample, table, time } from "../widgets.js";
import { unsealForm } from "./unseal.js";

/**
 * @typedef {import("./unseal.js").Quorum} Quorum
 * @typedef {import("../live.js").View} View
 *
 * @typedef {object} NodeFacts
 * @property {boolean} initialized
 * @property {boolean} migration
 * @property {boolean} recovery_seal
 * @property {string} type
 * @property {string} storage_type
 * @property {string} coffer_version
 * @typedef {Quorum & NodeFacts} Status
 *
 * @typedef {{name: string, configured: boolean, disabled: boolean, healthy: boolean, unhealthy_since?: string}} Seal
 * @typedef {{type: string, priority?: number, initialized: boolean, wrapped: boolean, n: number, t: number}} Details
 */

/** @param {Seal} seal */
function describeHealth({ configured, disabled, healthy, unhealthy_since }) {
  if (!configured)
    return remarked(badge("warn", "Not configured"), "Holds the root key, but this node has no block for it");
  if (disabled) return remarked(badge("plain", "Disabled"), "May still unseal, and is given no new root key");
  if (healthy) return badge("good", "Healthy");
  return remarked(badge("bad", "Failing"), ["Since ", time(unhealthy_since), ". The server's log says why"]);
}

/** @param {Details | undefined} details */
function describeRootKey(details) {
  if (!details) return null;
  if (!details.initialized) return badge("warn", "Not given yet");
  return details.wrapped ? "Holds it" : badge("warn", "To be wrapped again");
}

/**
 * @param {{backends: Seal[], fully_wrapped: boolean}} health
 * @param {Map<string, Details> | null} details
 * @param {Status} status
 */
function sealCard({ backends, fully_wrapped }, details, status) {
  const of = (/** @type {Seal} */ { name }) => details?.get(name);
  /** @type {import("../widgets.js").Column<Seal>[]} */
  const more = [
    { title: "Type", cell: (seal) => of(seal)?.type },
    { title: "Priority", cell: (seal) => of(seal)?.priority },
    { title: "Root key", cell: (seal) => describeRootKey(of(seal)) },
    { title: "Shares", cell: (seal) => (of(seal)?.n ? `any ${of(seal)?.t} of ${of(seal)?.n}` : "none") },
  ];
  const signIn = [h("a", { href: href("keys") }, "Sign in"), " to see more of each seal."];
  return card(
    { title: "Seal health", summary: "As this node sees it. Any one seal that works can unseal it." },
    !status.sealed && !fully_wrapped && notice("warn", "Not every seal holds the root key under its current key."),
    table("Seals", backends, [
      { title: "Seal", cell: ({ name }) => name },
      { title: "Health", cell: describeHealth },
      ...(details ? more : []),
    ]),
    !status.sealed && !details && hint(session ? "With list on sys/seals, your token would see more." : signIn),
  );
}

/** @param {Status} status */
function nodeCard(status) {
  return card(
    { title: "This node" },
    facts(
      ["State", status.sealed ? badge("bad", "Sealed") : badge("good", "Unsealed")],
      [status.recovery_seal ? "Recovery shares" : "Key shares", status.n ? `any ${status.t} of ${status.n}` : "none"],
      ["Storage", status.storage_type],
      ["Version", status.coffer_version],
    ),
  );
}

function uninitialisedCard() {
  const advice = "This makes its keys, and prints the key shares and the root token once:";
  return card(
    { title: "This node" },
    empty("The server is not initialised yet", h("p", {}, advice), sample("coffer operator init")),
  );
}

/** @param {import("../main.js").Visit} visit */
function nodeSeals({ signal, checkNode }) {
  let chosen = ""; // by default the server chooses
  let migrate = false;
  const drawForm = unsealForm(async (body) => {
    const status = await request("PUT", "sys/unseal", { body: { ...body, seal: chosen, migrate } });
    if (!status.sealed) await checkNode();
    return status;
  });

  async function load() {
    /** @type {[Status, {backends: Seal[], fully_wrapped: boolean}]} */
    const [status, health] = await Promise.all([
      request("GET", "sys/seal-status", { query: chosen ? { seal: chosen } : {} }),
      request("GET", "sys/seal-backend-status"),
    ]);
    migrate = status.migration;
    // These come from the active node. The rest matters most when there is none.
    const listed = status.sealed ? null : await get(right("sys/seals/", "list")).catch(() => null);
    return { status, health, details: listed && new Map(Object.entries(listed.key_info)) };
  }

  /**
   * @param {Seal[]} seals
   * @param {View} view
   */
  function chooser(seals, view) {
    const oninput = (/** @type {Event} */ event) => {
      chosen = /** @type {HTMLSelectElement} */ (event.target).value;
      return view.refresh();
    };
    const options = seals.map(({ name }) => h("option", { value: name }, name));
    const select = h("select", { id: "seal", oninput }, h("option", { value: "" }, "The default"), options);
    return h("div", { class: "field unseal" }, h("label", { for: "seal" }, "Seal"), select);
  }

  /**
   * @param {Awaited<ReturnType<typeof load>>} data
   * @param {View} view
   */
  function render({ status, health, details }, view) {
    if (!status.initialized) return uninitialisedCard();
    const automatic =
      "This seal unseals the node by itself once it works. After a sealing by request, restart the node";
    const unsealCard = card(
      { title: "Unseal this node", summary: "It serves nothing while it is sealed. Each node is unsealed on its own." },
      status.migration && notice("info", "A seal migration is pending. These shares will carry it out."),
      health.backends.length > 1 && chooser(health.backends, view),
      status.recovery_seal &&
        !status.migration &&
        notice("plain", automatic, status.n ? " or give recovery shares." : "."),
      status.n > 0 && drawForm(status, view, status.recovery_seal ? "Recovery share" : "Key share"),
    );
    return [status.sealed && unsealCard, nodeCard(status), sealCard(health, details, status)];
  }

  const pause = (/** @type {{status: Status}} */ { status }) => (status.sealed ? 2 * BUSY_MS : CALM_MS);
  return live({ subject: "the seals", signal, load, render, pause });
}

/** @param {AbortSignal} signal */
function namespaceSeal(signal) {
  const path = currentNamespace().replace(/([^/]+)\/$/, "sys/namespaces/$1");
  const head = { title: `Namespace ${namespaceName(currentNamespace())}` };
  const drawForm = unsealForm((body) => call("POST", `${path}/unseal`, { body }));
  return live({
    subject: "the namespace's seal",
    signal,
    load: () => /** @type {Promise<Quorum | null>} */ (get(right(`${path}/seal-status`, "read")).catch(on(400, null))),
    frame: (state) => card(head, state),
    pause: (status) => status && CALM_MS,
    render(status, view) {
      if (!status) return card({ ...head, summary: "It has no seal of its own." });
      const actions = status.sealed ? badge("bad", "Sealed") : badge("good", "Unsealed");
      const summary = `It has a seal of its own, which ${status.t} of ${status.n} shares open on all nodes.`;
      return card({ ...head, summary, actions }, status.sealed && drawForm(status, view));
    },
  });
}

/** @param {import("../main.js").Visit} visit */
export function sealsPage(visit) {
  return [
    heading("Seals", "A seal guards the root key, without which nothing in storage can be read."),
    ...(currentNamespace() && !visit.isSealed ? [namespaceSeal(visit.signal)] : []),
    nodeSeals(visit),
  ];
}
