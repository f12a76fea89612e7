// Geocoding on demand: the name of a position, and the places that match a text.
import { api } from "./api.js";

const ASK_EVERY_MS = 400; // the least pause between two requests
const KEEP_MS = 5000; // A cached name is fetched again after this long.
const TIMEOUT_MS = 8000;
const LONGEST_TEXT = 2000; // A pasted link may be this long.

/** Caches the name of a position that may keep changing, with at most one request in flight. */
export class PlaceName {
  /** @type {{subject: unknown, lat: number, lon: number, label: string | null, at: number}} */
  #known = { subject: null, lat: NaN, lon: NaN, label: null, at: 0 };
  #asking = false;
  #changed;

  /** @param {() => void} [changed] called when an answer has come */
  constructor(changed = () => {}) {
    this.#changed = changed;
  }

  /** Returns a position's cached name or null, and fetches the name if needed. A moving subject, such as a vehicle,
   * keeps its previous name within about 400 m until the answer comes.
   * @param {number | null} lat @param {number | null} lon @param {unknown} [subject] @returns {string | null} */
  of(lat, lon, subject = null) {
    if (lat === null || lon === null) return null;
    const degrees = Math.hypot(lat - this.#known.lat, lon - this.#known.lon);
    const isSame = degrees < 1e-5;
    if (!this.#asking && (!isSame || Date.now() - this.#known.at > KEEP_MS)) this.#ask(lat, lon, subject);
    const hasMovedLittle = subject && subject === this.#known.subject && degrees < 0.004;
    return isSame || hasMovedLittle ? this.#known.label : null;
  }

  /** @param {number} lat @param {number} lon @param {unknown} subject */
  async #ask(lat, lon, subject) {
    this.#asking = true;
    const found = await api(`/places/at?lat=${lat}&lon=${lon}`, undefined, AbortSignal.timeout(TIMEOUT_MS)).catch(
      () => null,
    );
    this.#known = { subject, lat, lon, label: found?.label ?? null, at: Date.now() };
    this.#changed();
    setTimeout(() => {
      this.#asking = false;
      this.#changed();
    }, ASK_EVERY_MS);
  }
}

/** @typedef {{label: string, lat: number, lon: number, exact?: boolean, ambiguous?: boolean, overlay?: string | null}} Found */

/** @param {string} text @param {number} limit @returns {Promise<{items: Found[], problem: string | null}>} */
export const findPlaces = (text, limit) =>
  api(
    `/places?q=${encodeURIComponent([...text].slice(0, LONGEST_TEXT).join(""))}&limit=${limit}`,
    undefined,
    AbortSignal.timeout(TIMEOUT_MS),
  );
