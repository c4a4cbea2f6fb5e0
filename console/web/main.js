// The frame of the console: the bar, the node's state, and which page is shown.
import { request } from "./api.js";
import { ask } from "./dialog.js";
import { byId, h, update } from "./dom.js";
import { later } from "./live.js";
import { accessPage } from "./pages/access.js";
import { clusterPage } from "./pages/cluster.js";
import { keysPage } from "./pages/keys.js";
import { sealsPage } from "./pages/seals.js";
import { signInPage } from "./pages/sign-in.js";
import { transitKeyPage } from "./pages/transit-key.js";
import { currentNamespace, enterNamespace, session, sessionEvents, signOut } from "./session.js";
import { badge, button, field, href, namespaceName } from "./widgets.js";

/**
 * @typedef {object} Visit
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal tells that the page was left
 * @property {boolean} isSealed
 * @property {() => Promise<void>} checkNode to call when the node's state has changed
 *
 * @typedef {{title: string, show: (visit: Visit) => Node[], tab?: string}} Page
 */

const HEALTH_MS = 3000;
const ALWAYS_200 = { standbycode: "200", sealedcode: "200", uninitcode: "200" };

/** @type {Page} */
const KEYS = { title: "Encryption keys", show: keysPage };
/** @type {Page} */
const SEALS = { title: "Seals", show: sealsPage };
/** @type {Page} */
const SIGN_IN = { title: "Sign in", show: signInPage };
/** @type {Map<string, Page>} */
const PAGES = new Map([
  ["keys", KEYS],
  ["transit", { title: "Transit key", show: transitKeyPage, tab: "keys" }],
  ["seals", SEALS],
  ["cluster", { title: "Cluster", show: clusterPage }],
  ["access", { title: "Access", show: accessPage }],
]);

/** @type {{initialized: boolean, sealed: boolean, standby: boolean} | null} */
let health = null;
let isReachable = true;
let visit = new AbortController();

function route() {
  const [name = "", ...search] = location.hash.replace(/^#\/?/, "").split("?");
  const asked = PAGES.get(name) ?? KEYS;
  const page = health?.sealed ? SEALS : session || asked === SEALS ? asked : SIGN_IN;
  return { page, query: new URLSearchParams(search.join("?")) };
}

function nodeBadge() {
  if (!isReachable) return badge("bad", "No answer");
  if (!health) return null;
  if (!health.initialized) return badge("warn", "Not initialised");
  if (health.sealed) return badge("bad", "Sealed");
  return health.standby ? badge("info", "Standby") : badge("good", "Active");
}

function askForNamespace() {
  const help = "A path such as org_1/group_2. Leave it empty for the root namespace.";
  ask({
    title: "Switch namespace",
    body: field("Namespace", { name: "namespace", value: currentNamespace().slice(0, -1) }, help),
    verb: "Switch",
    act: (value) => enterNamespace(value("namespace")),
  });
}

function drawBar() {
  const { page } = route();
  const tabs = [...PAGES]
    .filter(([, { tab }]) => !tab)
    .map(([name, other]) => {
      const isOff = Boolean(health?.sealed) && other !== SEALS;
      const current = (other === page || page.tab === name) && "page";
      return h("a", { href: !isOff && href(name), "aria-current": current }, other.title);
    });
  const account = session && [
    button([h("span", {}, "Namespace: "), namespaceName(session.namespace)], askForNamespace, {
      name: `Namespace: ${namespaceName(session.namespace)}`,
    }),
    button("Sign out", () => signOut()),
  ];
  update(
    byId("bar"),
    h("span", { class: "brand" }, h("img", { src: "icon.svg", alt: "" }), "Coffer"),
    h("span", { class: "node", role: "status", title: "The node that answers this browser" }, nodeBadge()),
    h("nav", { "aria-label": "Pages" }, tabs),
    h("div", { class: "account" }, account),
  );
}

function show() {
  const { page, query } = route();
  visit.abort();
  visit = new AbortController();
  document.querySelector("dialog")?.close();
  document.title = `${page.title} · Coffer`;
  drawBar();
  const main = byId("page");
  main.replaceChildren(...page.show({ query, signal: visit.signal, isSealed: Boolean(health?.sealed), checkNode }));
  const start = /** @type {HTMLElement | null} */ (main.querySelector("[data-start]") ?? main.querySelector("h1"));
  start?.focus();
}

async function checkNode() {
  const before = health;
  const answer = await request("GET", "sys/health", { query: ALWAYS_200 }).catch(() => null);
  isReachable = answer !== null;
  health = answer ?? health;
  const isFirst = !byId("bar").hasChildNodes();
  if (isFirst || before?.sealed !== health?.sealed) show();
  else drawBar();
}

async function watchNode() {
  await checkNode();
  later(watchNode, HEALTH_MS);
}

addEventListener("hashchange", show);
sessionEvents.addEventListener("change", show);
void watchNode();
