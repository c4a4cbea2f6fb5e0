// Who is signed in, in which namespace, and what they may do. The token lasts as long as the tab.
import { ApiError, hasStatus, on, request } from "./api.js";

/**
 * A namespace is "" for the root, and otherwise ends in a slash.
 * @typedef {object} Session
 * @property {string} token
 * @property {string | null} home the token's own namespace; null if the token may not look itself up
 * @property {string} namespace the one that is shown
 *
 * @typedef {{path: string, needs: string[]}} Right capabilities on a path
 */

const STORAGE_KEY = "coffer-session";

/** Sends "change" when `session` has changed. */
export const sessionEvents = new EventTarget();

/** @type {Session | null} */
export let session = restore();

/** Why the last session ended, unless the user ended it. */
export let signOutReason = "";

/**
 * Capabilities by path. Only denied ones are fetched again: the server checks every request anyway.
 * @type {Map<string, string[]>}
 */
const capabilities = new Map();

/** @returns {Session | null} */
function restore() {
  try {
    return JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? "null");
  } catch {
    return null;
  }
}

/** @param {Session | null} next */
function become(next) {
  session = next;
  capabilities.clear();
  try {
    if (next) sessionStorage.setItem(STORAGE_KEY, JSON.stringify(next));
    else sessionStorage.removeItem(STORAGE_KEY);
  } catch {
    // Where the browser forbids storage, a reload signs out.
  }
  sessionEvents.dispatchEvent(new Event("change"));
}

/** @param {string} typed */
function namespacePath(typed) {
  const names = typed.split("/").filter(Boolean).join("/");
  return names === "" || names === "root" ? "" : `${names}/`;
}

/**
 * This route needs no policy, so it refuses only a bad token.
 * @param {string} token
 * @param {string} namespace
 */
function visibleMounts(token, namespace) {
  return request("GET", `${namespace}sys/internal/ui/mounts`, { token });
}

/**
 * @param {string} token
 * @param {string} namespace
 */
async function requireNamespace(token, namespace) {
  await visibleMounts(token, namespace).catch((error) => {
    if (hasStatus(error, 403) || hasStatus(error, 404))
      throw new Error("there is no such namespace, or this token cannot reach it");
    if (!isSealedNamespace(error)) throw error;
  });
}

/** @param {unknown} error */
export function isSealedNamespace(error) {
  return hasStatus(error, 503) && /namespace.* sealed/.test(error.message);
}

/**
 * @param {string} token
 * @param {string} typedNamespace empty for the token's own
 */
export async function signIn(token, typedNamespace) {
  if (!/^[ -~]+$/.test(token)) throw new Error("a token has only letters, digits and punctuation");
  const self = (await request("GET", "auth/token/lookup-self", { token }).catch(on(403, null)))?.data;
  if (!self && !(await visibleMounts(token, "").catch(on(403, null))))
    throw new Error("this token is not valid: it may be mistyped, expired or revoked");
  const home = self ? (self.namespace_path ?? "") : null;
  const namespace = typedNamespace ? namespacePath(typedNamespace) : (home ?? "");
  if (namespace !== (home ?? "")) await requireNamespace(token, namespace);
  signOutReason = "";
  become({ token, home, namespace });
}

export function signOut(reason = "") {
  signOutReason = reason;
  become(null);
}

/** @param {string} typed */
export async function enterNamespace(typed) {
  const entering = session;
  if (!entering) return;
  await requireNamespace(entering.token, namespacePath(typed));
  if (session === entering) become({ ...entering, namespace: namespacePath(typed) });
}

export function currentNamespace() {
  return session?.namespace ?? "";
}

/**
 * A request with the session's token. If the token is no longer valid, the session ends.
 * @param {string} method
 * @param {string} path
 * @param {import("./api.js").Options} options
 * @returns {Promise<any>} the `data` of the answer
 */
export async function call(method, path, options = {}) {
  const token = session?.token;
  if (!token) throw new ApiError(403, path, "permission denied");
  try {
    return (await request(method, path, { ...options, token })).data;
  } catch (error) {
    const isDead = hasStatus(error, 403) && !(await visibleMounts(token, "").catch(on(403, null)));
    if (isDead && session?.token === token) signOut("Your token has expired or was revoked. Sign in again.");
    throw error;
  }
}

/**
 * @param {string} path
 * @param {string[]} needs
 * @returns {Right}
 */
export function right(path, ...needs) {
  return { path, needs };
}

/**
 * Call `learn` first. What could not be learnt counts as allowed, and is left to the server.
 * @param {Right} wanted
 */
export function may({ path, needs }) {
  if (!session || !path.startsWith(session.home ?? "")) return false;
  const held = capabilities.get(path);
  return !held || held.includes("root") || needs.every((need) => held.includes(need));
}

/**
 * Asks what the token may do, so that a page offers only that, and leaves no refusals in the audit log.
 * @param {Right[]} rights
 */
export async function learn(...rights) {
  const asking = session;
  const home = asking?.home;
  if (typeof home !== "string") return;
  const open = rights.filter((one) => one.path.startsWith(home) && !(capabilities.has(one.path) && may(one)));
  if (open.length === 0) return;
  const paths = open.map(({ path }) => path.slice(home.length));
  const held = await call("POST", `${home}sys/capabilities-self`, { body: { paths } }).catch(on(403, null));
  if (held && session === asking) for (const path of paths) capabilities.set(home + path, held[path]);
}

export class Denied extends ApiError {
  /** @param {Right} wanted */
  constructor(wanted) {
    super(403, wanted.path, "permission denied");
    this.right = wanted;
  }
}

/**
 * Reads or lists, as the right says. Fails with `Denied` if the token may not.
 * @param {Right} wanted
 * @param {Record<string, string>} query
 */
export async function get(wanted, query = {}) {
  await learn(wanted);
  if (!may(wanted)) throw new Denied(wanted);
  const listing = wanted.needs.includes("list") ? { list: "true" } : null;
  return call("GET", wanted.path, { query: { ...query, ...listing } }).catch((error) => {
    throw hasStatus(error, 403) && error.path === wanted.path ? new Denied(wanted) : error;
  });
}
