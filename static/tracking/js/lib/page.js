// The settings and translations that the server embeds in every page, and the state that a page keeps in its URL.
import { embedded } from "./dom.js";

/** @type {{language: string, timeZone: string, csrf: string, mapCredit: string, can: {dispatcher: boolean, admin: boolean}, inputNames: Record<string, string[]>, words: Record<string, string>}} */
export const page = embedded("page-settings");

/** Translates a text, and fills in its placeholders, such as {count}.
 * @param {string} text @param {Record<string, string | number>} [values] */
export function gettext(text, values = {}) {
  return (page.words[text] ?? text).replace(/\{(\w+)\}/g, (_, name) => String(values[name]));
}

/** The URL's query parameters, which `remember` keeps up to date. */
export const asked = new URLSearchParams(location.search);
let pending = 0;

/** Writes parameters into the URL. The write is delayed and batched, since browsers limit how often a URL may change.
 * @param {Record<string, string | number | null | undefined>} changes an empty value removes its parameter */
export function remember(changes) {
  for (const [name, value] of Object.entries(changes)) {
    if (value === null || value === undefined || value === "") asked.delete(name);
    else asked.set(name, String(value));
  }
  pending ||= setTimeout(() => {
    pending = 0;
    history.replaceState(null, "", `?${asked}`.replaceAll("%2C", ","));
  }, 350);
}

/** Returns the comma-separated numbers of a URL parameter, or an empty list if any number is malformed.
 * @param {string} name @returns {number[]} */
export function askedNumbers(name) {
  const numbers = asked.get(name)?.split(",").map(parseFloat) ?? [];
  return numbers.every(Number.isFinite) ? numbers : [];
}
