// Who can read a path: the policies that have rules for it, from the reverse lookup.
import { h, submitted } from "../dom.js";
import { live } from "../live.js";
import { call, currentNamespace, get, right } from "../session.js";
import { badge, card, code, empty, field, heading, hint, href, namespaceName } from "../widgets.js";
import { notice, remarked, table } from "../widgets.js";

/**
 * @typedef {{path: string, capabilities: string[], effect: "decides" | "hidden" | "templated"}} Rule
 * @typedef {{name: string, namespace: string, capabilities: string[], rules: Rule[]}} Policy
 * @typedef {{policies: Policy[], namespaces: string[]}} Lookup
 */

const EFFECTS = { decides: "", hidden: " (hidden by a closer rule)", templated: " (if the template matches)" };
const KV_ROUTES = /^(config$|(data|metadata|detailed-metadata|subkeys|delete|undelete|destroy|rollback)\/)/;

/**
 * @param {Policy} policy
 * @param {string} verb
 * @returns {{rank: number, tone: import("../widgets.js").Tone, text: string}}
 */
function judge({ capabilities, rules }, verb) {
  const isTemplated = (/** @type {string} */ capability) =>
    rules.some((rule) => rule.effect === "templated" && rule.capabilities.includes(capability));
  if (capabilities.includes("root") || capabilities.includes(verb))
    return { rank: 0, tone: "good", text: `Can ${verb}` };
  if (isTemplated(verb)) return { rank: 1, tone: "warn", text: "Depends on who" };
  if (capabilities.includes("deny")) return { rank: 2, tone: "bad", text: "Denied" };
  return { rank: 3, tone: "plain", text: `Cannot ${verb}` };
}

/** @param {Policy} policy */
function describeRules({ rules, capabilities }) {
  if (capabilities.includes("root")) return h("small", {}, "A root token can do anything");
  return rules.map(({ path, capabilities: granted, effect }) =>
    h("div", { class: `rule ${effect}` }, code(path), " ", h("small", {}, granted.join(", "), EFFECTS[effect])),
  );
}

/**
 * Policies name a secret of KV version 2 by another path than the `kv` commands do.
 * @param {string} path
 * @returns {Promise<string | null>} the path that was probably meant
 */
async function dataPathFor(path) {
  /** @type {{secret: Record<string, {type: string, options: {version?: string} | null}>}} */
  const { secret } = await call("GET", `${currentNamespace()}sys/internal/ui/mounts`);
  const [mount, about] = Object.entries(secret).find(([name]) => path.startsWith(name)) ?? [];
  if (!mount || about?.type !== "kv" || about.options?.version !== "2") return null;
  const rest = path.slice(mount.length);
  return KV_ROUTES.test(rest) ? null : `${mount}${path.endsWith("/") ? "metadata" : "data"}/${rest}`;
}

/**
 * @param {string} path
 * @param {string} folder
 * @param {AbortSignal} signal
 */
function results(path, folder, signal) {
  const verb = path.endsWith("/") ? "list" : "read";
  const head = { title: `Who can ${verb} it`, summary: code(currentNamespace() + path) };
  const lookup = right(`${currentNamespace()}sys/policies/lookup/acl${folder && "/"}${folder}`, "read");

  /** @param {[Lookup, string | null]} data */
  function render([{ policies, namespaces }, meant]) {
    const rows = policies.map((policy) => ({ ...policy, ...judge(policy, verb) })).sort((a, b) => a.rank - b.rank);
    const other = meant && h("a", { href: href("access", { path: meant, folder }) }, meant);
    return card(
      head,
      other && notice("info", h("span", {}, "This is a KV version 2 mount, so you probably mean ", other, ".")),
      rows.length === 0
        ? empty("No policy has a rule for this path", h("p", {}, "None in the namespaces that were searched."))
        : table("Policies", rows, [
            { title: "Policy", cell: (row) => remarked(row.name, `in ${namespaceName(row.namespace)}`) },
            { title: "Verdict", cell: ({ tone, text }) => badge(tone, text) },
            { title: "Rules", cell: describeRules },
          ]),
      hint(
        `Searched: ${namespaces.map(namespaceName).join(", ")}. `,
        !namespaces.includes("") && "Policies in namespaces that your token cannot search may grant more. ",
        "Each policy is judged alone: on a token with several, one can deny or hide what another grants.",
      ),
    );
  }

  return live({
    subject: "the policies",
    signal,
    load: () => Promise.all([get(lookup, { path }), dataPathFor(path)]),
    render,
    frame: (state) => card(head, state),
    pause: () => null,
  });
}

/** @param {import("../main.js").Visit} visit */
export function accessPage({ query, signal }) {
  const path = (query.get("path") ?? "").replace(/^\/+/, "");
  const folder = (query.get("folder") ?? "").replace(/^\/+|\/+$/g, "");
  const onsubmit = submitted((value) => {
    const before = location.hash;
    location.hash = href("access", { path: value("path"), folder: value("folder") });
    if (location.hash === before) dispatchEvent(new HashChangeEvent("hashchange"));
  });
  const pathInput = {
    name: "path",
    value: path,
    required: true,
    placeholder: "secret/data/my-app",
    "data-start": true,
  };
  const form = h(
    "form",
    { class: "card search", onsubmit },
    field("Path", pathInput, "As in a policy, within this namespace. End it in / to ask who can list."),
    field("Policy folder", { name: "folder", value: folder }, "Optional, such as users."),
    h("button", { class: "primary" }, "Look up"),
  );
  return [
    heading("Access", "Who can read this path? See every policy that has a say in it, and the rule that decides."),
    form,
    ...(path ? [results(path, folder, signal)] : []),
  ];
}
