// The REST API, with the page's own login.
import { gettext, page } from "../lib/page.js";

/** Rejects with a message fit to show.
 * @param {string} path under /api/v1 @param {object} [body] makes it a POST @param {AbortSignal} [signal] gives it up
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
  if (!response.ok || !data) throw new Error(data?.detail ?? gettext("The server cannot be reached."));
  return data;
}

/** Every page of a list. @param {string} path @returns {Promise<any[]>} */
export async function items(path) {
  const { items: found, next } = await api(path);
  return next ? [...found, ...(await items(next.slice(next.indexOf("/api/v1") + 7)))] : found;
}

/** Logging in again in another tab changes the token. */
const currentCsrf = () => document.cookie.match(/morsefleet_csrf=(\w+)/)?.[1] ?? page.csrf;
