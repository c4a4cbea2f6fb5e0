// Requests to the node that served the console. A path starts at the root namespace.

const TIMEOUT_MS = 30_000;

export class ApiError extends Error {
  /**
   * @param {number} status 0 if there was no answer
   * @param {string} path
   * @param {string} message
   */
  constructor(status, path, message) {
    super(message);
    this.status = status;
    this.path = path;
  }
}

/**
 * @param {unknown} error
 * @param {number} status
 * @returns {error is ApiError}
 */
export function hasStatus(error, status) {
  return error instanceof ApiError && error.status === status;
}

/**
 * For `catch`: turns a failure with this status into a value.
 * @template T
 * @param {number} status
 * @param {T} value
 */
export function on(status, value) {
  return (/** @type {unknown} */ error) => {
    if (hasStatus(error, status)) return value;
    throw error;
  };
}

/**
 * @param {string} path
 * @param {Record<string, string>} query
 */
function address(path, query) {
  const segments = path.split("/");
  // The browser would resolve dot segments, and so ask for something else.
  if (segments.includes(".") || segments.includes("..")) throw new ApiError(400, path, "a name cannot be . or ..");
  const url = new URL(`../v1/${segments.map(encodeURIComponent).join("/")}`, document.baseURI);
  url.search = new URLSearchParams(query).toString();
  return url;
}

/**
 * Strips the "1 error occurred" wrapper that the API, like OpenBao's, puts around some errors.
 * @param {string} error
 */
function unwrapped(error) {
  return error.replace(/^1 error occurred:\n\t\* (.*)\n\n$/s, "$1");
}

/**
 * @typedef {{token?: string, body?: object, query?: Record<string, string>}} Options
 *
 * @param {string} method
 * @param {string} path
 * @param {Options} options
 * @returns {Promise<any>} the body of the answer
 */
export async function request(method, path, { token, body, query = {} } = {}) {
  const reply = await fetch(address(path, query), {
    method,
    headers: token ? { "X-Vault-Token": token } : {},
    body: body && JSON.stringify(body),
    cache: "no-store",
    redirect: "error",
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new ApiError(0, path, "the server did not answer");
  });
  if (reply.status === 204) return {};
  const answer = await reply.json().catch(() => null);
  if (reply.ok && answer) return answer;
  const message = answer?.errors?.map(unwrapped).join("; ") || `the server answered with status ${reply.status}`;
  throw new ApiError(reply.status, path, message);
}
