// Calls the node. The token lasts as long as the tab, and is never in a cookie.

const tokenKey = "fairlease-token";
const patienceMs = 15_000;

/** @param {string} token */
export const signIn = (token) => sessionStorage.setItem(tokenKey, token);
export const signOut = () => sessionStorage.removeItem(tokenKey);
export const signedIn = () => sessionStorage.getItem(tokenKey) !== null;

/** A call that did not succeed. Its status is 0 if no answer came. */
export class Failure extends Error {
  /** @param {string} message @param {number} status */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/**
 * Calls a path under /provider/v1/. After a 401, the window gets an "unauthorized" event.
 * @template T
 * @param {string} method @param {string} path @param {object} [body]
 * @returns {Promise<T>}
 */
export async function call(method, path, body) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem(tokenKey)}` };
  const init = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(patienceMs) };
  const response = await fetch(`../provider/v1/${path}`, init).catch(() => {
    throw new Failure("The node does not answer.", 0);
  });
  if (response.status === 204) return undefined;
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  if (response.status === 401) dispatchEvent(new Event("unauthorized"));
  throw new Failure(answer?.detail ?? `The answer was ${response.status}, and not from fairlease.`, response.status);
}

/** @template T @param {string} path @param {Record<string, string>} [query] @returns {Promise<T>} */
export const get = (path, query = {}) => call("GET", `${path}?${new URLSearchParams(query)}`);
