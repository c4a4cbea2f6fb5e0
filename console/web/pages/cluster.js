// The active node, its standbys, and the replicas' lag.
import { request } from "../api.js";
import { h } from "../dom.js";
import { count, duration, number } from "../format.js";
import { live } from "../live.js";
import { get, right } from "../session.js";
import { badge, card, code, facts, heading, hint, notice, remarked, table, time } from "../widgets.js";

/**
 * @typedef {object} ClusterNode
 * @property {string} hostname
 * @property {string} api_address
 * @property {string} cluster_address
 * @property {boolean} active_node
 * @property {boolean} [non_voter]
 * @property {number} [commits_behind]
 * @property {number | null} [staleness_ms]
 *
 * @typedef {{ha_enabled: boolean, is_self?: boolean, non_voter?: boolean, leader_address?: string, active_time?: string}} Leader
 */

const PAUSE_MS = 3000;
// Staleness alone is no lag: it also grows between the lock's renewals.
const LAGGING_MS = 3000;

/** @param {Leader} leader */
function leaderCard(leader) {
  if (!leader.ha_enabled) {
    const more = ["For standbys, store in PostgreSQL and set ", code("ha_enabled = true"), " on every node."];
    return card({ title: "A single node", summary: "High availability is off." }, hint(more));
  }
  const role = leader.is_self ? "The leader" : leader.non_voter ? "A non-voting replica" : "A standby";
  return card(
    { title: "Leader", summary: "The one node that writes. The others serve reads, and forward the rest to it." },
    !leader.leader_address &&
      notice("bad", "No node is active. An unsealed standby takes over once it can get the lock."),
    facts(
      Boolean(leader.leader_address) && ["Address", code(leader.leader_address ?? "")],
      Boolean(leader.active_time) && ["Active since", time(leader.active_time)],
      ["You are connected to", role],
    ),
  );
}

/** @param {ClusterNode} node */
function describeRole({ active_node, non_voter }) {
  if (active_node) return badge("good", "Leader");
  if (non_voter) return remarked(badge("plain", "Non-voting replica"), "On a replica of the database");
  return remarked(badge("info", "Standby"), "Can take over");
}

/** @param {ClusterNode} node */
function describeLag({ active_node, commits_behind = 0, staleness_ms }) {
  if (active_node) return null;
  const behind = `${count(commits_behind, "commit")} behind`;
  if (typeof staleness_ms !== "number") return remarked(badge("warn", "Catching up"), behind);
  const age = staleness_ms < LAGGING_MS ? `${number(staleness_ms)} ms` : duration(staleness_ms / 1000);
  const isLagging = commits_behind > 0 && staleness_ms >= LAGGING_MS;
  const verdict = isLagging ? badge("warn", "Lagging") : badge("good", "Keeping up");
  return remarked(verdict, `${behind}, data up to ${age} old`);
}

/** @param {{nodes: ClusterNode[]}} status */
function nodeCard({ nodes }) {
  const rank = (/** @type {ClusterNode} */ node) => (node.active_node ? 0 : node.non_voter ? 2 : 1);
  const sorted = nodes.toSorted((a, b) => rank(a) - rank(b) || a.api_address.localeCompare(b.api_address));
  const [standbys, replicas] = [1, 2].map((wanted) => nodes.filter((node) => rank(node) === wanted).length);
  const summary = `The leader, ${count(standbys ?? 0, "standby")} and ${count(replicas ?? 0, "non-voting replica")}.`;
  return card(
    { title: "Nodes", summary: `${nodes.length > 1 ? summary : ""}${standbys ? "" : " No other node can take over."}` },
    table("Nodes", sorted, [
      { title: "Node", cell: (node) => remarked(node.hostname, node.api_address) },
      { title: "Role", cell: describeRole },
      { title: "Lag", cell: describeLag },
      { title: "Cluster address", cell: (node) => node.cluster_address && h("small", {}, node.cluster_address) },
    ]),
    hint("A node that is sealed, or that the leader has not heard from for 10 seconds, is not listed."),
  );
}

/** @param {import("../main.js").Visit} visit */
export function clusterPage({ signal }) {
  const common = { signal, pause: () => PAUSE_MS };
  const frame = (/** @type {string} */ title) => (/** @type {import("../dom.js").Content} */ state) =>
    card({ title }, state);
  const loadNodes = () => get(right("sys/ha-status", "read"));
  return [
    heading("Cluster", "Which node leads, and how closely the others follow it."),
    live({
      ...common,
      subject: "the leader",
      load: () => request("GET", "sys/leader"),
      render: leaderCard,
      frame: frame("Leader"),
    }),
    live({ ...common, subject: "the nodes", load: loadNodes, render: nodeCard, frame: frame("Nodes") }),
  ];
}
