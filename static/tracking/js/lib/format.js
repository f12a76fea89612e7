// Formats numbers with their units, and times in the site's time zone, not the browser's. Times are Unix seconds.
import { gettext, page } from "./page.js";

const { timeZone } = page;
const locale = page.language === "en" ? "sv" : page.language; // Swedish gives English pages ISO dates.
const clockFormat = new Intl.DateTimeFormat(locale, { timeZone, timeStyle: "medium" });
const dayFormat = new Intl.DateTimeFormat(locale, { timeZone, year: "numeric", month: "numeric", day: "numeric" });
const wallFormat = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" });
const numberFormats = [0, 1].map((digits) => new Intl.NumberFormat(page.language, { maximumFractionDigits: digits }));

/** @param {number} at */
export const clock = (at) => clockFormat.format(at * 1000);
/** @param {number} at */
export const day = (at) => dayFormat.format(at * 1000);
/** @param {number} at */
export const moment = (at) => `${day(at)} ${clock(at)}`;
/** Formats a time, with its date unless the date is today. @param {number} at */
export const recent = (at) => (day(at) === day(Date.now() / 1000) ? clock(at) : moment(at));
/** Converts to Unix seconds. @param {string} time in ISO 8601 */
export const seconds = (time) => Date.parse(time) / 1000;
/** @param {number} at */
export const iso = (at) => new Date(at * 1000).toISOString();

/** Formats a time as the value of a datetime-local input. @param {number} at */
export const wallTime = (at) => wallFormat.format(at * 1000).replace(" ", "T");

/** Parses the value of a date or datetime-local input, in the site's time zone.
 * @param {string} text @returns {number} Unix seconds, or NaN if the text is not a valid time */
export function fromWallTime(text) {
  const wall = seconds(text.includes("T") ? `${text}Z` : text);
  if (!(wall >= 0 && wall < 2 ** 32)) return NaN;
  const offset = (/** @type {number} */ at) => seconds(`${wallTime(at)}Z`) - at;
  return wall - offset(wall - offset(wall));
}

/** Returns the start of the day that is `days` after the day of `at`. A day is not always 24 hours long.
 * @param {number} at @param {number} [days] */
export function midnight(at, days = 0) {
  return fromWallTime(iso(seconds(wallTime(at).slice(0, 10)) + days * 86400).slice(0, 10));
}

/** @param {number | null} value @param {string} [unit] @param {0 | 1} [digits] */
export function amount(value, unit = "", digits = 0) {
  return value === null ? "–" : `${numberFormats[digits].format(value)} ${unit}`.trim();
}

/** @param {number} metres */
export const distance = (metres) => (metres < 1000 ? amount(metres, "m") : amount(metres / 1000, "km", 1));

/** @param {number} total seconds */
export function duration(total) {
  const whole = Math.max(0, Math.floor(total));
  if (whole < 100) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min`;
  if (whole < 172800) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d`;
}

/** @param {number | null} at @param {number} now */
export const ago = (at, now) => (at === null ? gettext("never") : gettext("{age} ago", { age: duration(now - at) }));

/** @param {number | null} lat @param {number | null} lon */
export const position = (lat, lon) => (lat === null || lon === null ? "–" : `${lat.toFixed(5)}, ${lon.toFixed(5)}`);

/** Returns the text in lower case and without accents, for searching. @param {string} text */
export const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
