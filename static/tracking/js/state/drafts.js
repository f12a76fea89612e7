// Keeps the purposes that a user has typed and the server has not confirmed, in localStorage and apart for each user.
// Each draft is an item of its own, so that two tabs never write over each other's.

/** The trip ran from `start` to `end`. @typedef {{vehicle: number, start: number, end: number, text: string}} Draft */

export class Drafts {
  #prefix;
  /** The keys of drafts that the browser refused to store. @type {Set<string>} */
  #unstored = new Set();

  /** @param {number} user the user's id */
  constructor(user) {
    this.#prefix = `purpose:${user}:`;
  }

  /** True if leaving the page would lose a draft, because the browser's storage is full or forbidden. */
  get areAtRisk() {
    return this.#unstored.size > 0;
  }

  /** Returns the user's drafts, the earliest trip first. @returns {Draft[]} */
  all() {
    const keys = attempt(() => Object.keys(localStorage)) ?? [];
    const own = keys.filter((key) => key.startsWith(this.#prefix));
    return own.flatMap((key) => read(key) ?? []).sort((a, b) => a.start - b.start);
  }

  /** @param {Draft} draft */
  keep(draft) {
    const key = this.#key(draft);
    try {
      localStorage.setItem(key, JSON.stringify(draft));
      this.#unstored.delete(key);
    } catch {
      this.#unstored.add(key);
    }
  }

  /** Removes a draft, unless another tab has since typed another text for the same trip. @param {Draft} draft */
  drop(draft) {
    const key = this.#key(draft);
    if (this.#unstored.delete(key) || read(key)?.text === draft.text) attempt(() => localStorage.removeItem(key));
  }

  /** @param {Draft} draft */
  #key({ vehicle, start }) {
    return `${this.#prefix}${vehicle}:${start}`;
  }
}

/** Says whether a draft belongs to a trip, whose ends late records may have moved since.
 * @param {Draft} draft @param {{vehicle: number, start: number, end: number}} trip */
export const isOfTrip = (draft, trip) =>
  draft.vehicle === trip.vehicle && (draft.start === trip.start || (draft.start < trip.end && trip.start < draft.end));

/** @param {string} key @returns {Draft | undefined} */
function read(key) {
  const draft = attempt(() => JSON.parse(localStorage.getItem(key) ?? ""));
  const isWhole = typeof draft?.text === "string" && [draft.vehicle, draft.start, draft.end].every(Number.isInteger);
  return isWhole ? draft : undefined;
}

/** @template T @param {() => T} work @returns {T | undefined} undefined if the work throws */
function attempt(work) {
  try {
    return work();
  } catch {
    return undefined;
  }
}
