// What the server tells every page, its translations, and the view that a page keeps in its URL.
import { embedded } from "./dom.js";

/** @type {{language: string, timeZone: string, csrf: string, mapCredit: string, can: {dispatcher: boolean, admin: boolean}, inputNames: Record<string, string[]>, words: Record<string, string>}} */
export const page = embedded("page-settings");

/** @param {string} text @param {Record<string, string | number>} [values] for its {names} */
export function gettext(text, values = {}) {
  return (page.words[text] ?? text).replace(/\{(\w+)\}/g, (_, name) => String(values[name]));
}

export const asked = new URLSearchParams(location.search);
let pending = 0;

/** Browsers limit how often a URL may be replaced, so changes are gathered.
 * @param {Record<string, string | number | null | undefined>} changes an empty value removes its name */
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

/** @param {string} name @returns {number[]} the comma-separated numbers in the URL, or none if any is malformed */
export function askedNumbers(name) {
  const numbers = asked.get(name)?.split(",").map(parseFloat) ?? [];
  return numbers.every(Number.isFinite) ? numbers : [];
}
