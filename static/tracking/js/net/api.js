// Calls the REST API with the page's session cookie.
import { gettext, page } from "../lib/page.js";

/** Resolves to the JSON of a response, or rejects with a message that can be shown to the user.
 * The error's `cause` is the status of the response, if there was one.
 * @param {string} path under /api/v1
 * @param {object} [body] sent with POST; without a body the request is a GET
 * @param {AbortSignal} [signal] cancels the request
 * @returns {Promise<any>} */
export async function api(path, body, signal) {
  const headers = { "Content-Type": "application/json", "X-CSRFToken": currentCsrf() };
  let response;
  try {
    const posted = body && { method: "POST", headers, body: JSON.stringify(body) };
    response = await fetch(`/api/v1${path}`, { ...posted, signal });
  } catch {
    throw new Error(gettext("The server cannot be reached."));
  }
  const data = await response.json().catch(() => null);
  if (!response.ok || !data)
    throw new Error(data?.detail ?? gettext("The server cannot be reached."), { cause: response.status });
  return data;
}

/** Fetches every page of a list, and resolves to all the items. @param {string} path @returns {Promise<any[]>} */
export async function items(path) {
  const { items: found, next } = await api(path);
  return next ? [...found, ...(await items(next.slice(next.indexOf("/api/v1") + 7)))] : found;
}

/** Reads the CSRF token from its cookie, because a login in another tab changes the token. */
const currentCsrf = () => document.cookie.match(/morsefleet_csrf=(\w+)/)?.[1] ?? page.csrf;
