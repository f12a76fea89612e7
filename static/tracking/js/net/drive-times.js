// Polls the server for the vehicles' drive times to a place, so that the times follow the vehicles as they move.
import { api } from "./api.js";

/** @import {Choice, Drive} from "../state/selection.js" */

const EVERY_MS = 4000;
const TIMEOUT_MS = 20_000;
const TOO_OLD_MS = 30_000; // An older answer is not shown.

export class DriveTimes {
  /** @type {Map<number, Drive>} by vehicle id */
  #found = new Map();
  /** The reason why only straight-line distances are available, or an empty string. */
  problem = "";
  #question = "";
  #routes = "";
  /** @type {AbortController | null} */
  #asking = null;
  #askAt = 0;
  #answeredAt = 0;
  #changed;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
  }

  get isWaiting() {
    return !!this.#question && !this.problem && !this.#isFresh;
  }

  get #isFresh() {
    return Date.now() - this.#answeredAt < TOO_OLD_MS;
  }

  /** Returns the drives for the list's current filters. A change of filters cancels the request in flight.
   * @param {Choice} choice @param {string} group the group's name @returns {Map<number, Drive>} */
  to({ near: [lat, lon], status }, group) {
    const only = ["", "unmapped", "unheard"].includes(status) ? "" : `&status=${status}`;
    const question = lon === undefined ? "" : `lat=${lat}&lon=${lon}&group=${encodeURIComponent(group)}${only}`;
    if (question !== this.#question) {
      this.#asking?.abort();
      this.#question = question;
      this.#answeredAt = 0;
      this.#askAt = 0;
      this.problem = "";
    }
    return this.#isFresh ? this.#found : new Map();
  }

  /** Sends a request if one is due, or if other routes are wanted. The page calls this on every render.
   * @param {number[]} routed the vehicles whose routes are wanted */
  keepCurrent(routed) {
    const routes = [...new Set(routed)]
      .sort()
      .map((id) => `&route=${id}`)
      .join("");
    const isDue = Date.now() >= this.#askAt || (routes !== this.#routes && !this.problem);
    if (this.#question && !this.#asking && isDue) {
      this.#routes = routes;
      this.#ask(this.#question, routes);
    }
  }

  /** @param {string} question @param {string} routes */
  async #ask(question, routes) {
    const began = Date.now();
    const asking = new AbortController();
    this.#asking = asking;
    const signal = AbortSignal.any([asking.signal, AbortSignal.timeout(TIMEOUT_MS)]);
    const failed = (/** @type {Error} */ error) => ({ items: [], problem: error.message });
    const { items, problem } = await api(`/nearest?${question}${routes}&limit=500`, undefined, signal).catch(failed);
    this.#asking = null;
    if (asking.signal.aborted) return;
    this.#found = new Map(items.map((/** @type {Drive} */ each) => [each.vehicle, each]));
    this.problem = problem ?? "";
    this.#answeredAt = Date.now();
    this.#askAt = Date.now() + Math.max(EVERY_MS, 3 * (Date.now() - began));
    this.#changed();
  }
}
