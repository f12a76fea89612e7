// Drive times to a place, asked for again as the vehicles move.
import { api } from "./api.js";

/** @import {Choice, Drive} from "../state/selection.js" */

const EVERY_MS = 4000;
const [PATIENCE_MS, TOO_OLD_MS] = [20_000, 30_000];

export class DriveTimes {
  /** @type {Map<number, Drive>} by vehicle */
  #found = new Map();
  /** Why they are by straight line. */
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

  /** @param {Choice} choice @param {string} group its name @returns {Map<number, Drive>} */
  to({ near: [lat, lon], status }, group) {
    const only = ["", "unmapped", "unheard"].includes(status) ? "" : `&status=${status}`;
    const question = lon === undefined ? "" : `lat=${lat}&lon=${lon}&group=${encodeURIComponent(group)}${only}`;
    if (question !== this.#question) {
      this.#asking?.abort();
      [this.#question, this.#answeredAt, this.#askAt, this.problem] = [question, 0, 0, ""];
    }
    return this.#isFresh ? this.#found : new Map();
  }

  /** Call it often. @param {number[]} routed the vehicles whose routes are wanted */
  keepCurrent(routed) {
    const routes = [...new Set(routed)]
      .sort()
      .map((id) => `&route=${id}`)
      .join("");
    if (this.#question && !this.#asking && (Date.now() >= this.#askAt || (routes !== this.#routes && !this.problem))) {
      this.#routes = routes;
      this.#ask(this.#question, routes);
    }
  }

  /** @param {string} question @param {string} routes */
  async #ask(question, routes) {
    const began = Date.now();
    const asking = (this.#asking = new AbortController());
    const signal = AbortSignal.any([asking.signal, AbortSignal.timeout(PATIENCE_MS)]);
    const failed = (/** @type {Error} */ error) => ({ items: [], problem: error.message });
    const { items, problem } = await api(`/nearest?${question}${routes}&limit=500`, undefined, signal).catch(failed);
    this.#asking = null;
    if (asking.signal.aborted) return;
    this.#found = new Map(items.map((/** @type {Drive} */ each) => [each.vehicle, each]));
    [this.problem, this.#answeredAt] = [problem ?? "", Date.now()];
    this.#askAt = Date.now() + Math.max(EVERY_MS, 3 * (Date.now() - began));
    this.#changed();
  }
}
