// Elects a leader among the site's open tabs, so that only one tab makes a sound. Web Locks would need HTTPS.
//
// Each tab broadcasts its id and a fitness, and forgets a tab that has been silent for five seconds. The fittest tab
// leads, and the oldest wins a tie. Every tab applies that rule to the same list, so no vote is needed.

const GONE_AFTER_MS = 5000;
const SAY_EVERY_MS = 1000;
const LISTEN_FIRST_MS = 300; // A new tab waits this long for the other tabs to answer.

/** @typedef {{id: number, fitness: number, heardAt: number}} Tab */

export class Tabs {
  /** An older tab has a lower id. */
  #id = Date.now() + Math.random();
  #fitness = 0;
  #saidAt = -Infinity;
  #openedAt = performance.now();
  /** @type {Map<number, Tab>} */
  #others = new Map();
  #channel = new BroadcastChannel("morsefleet-tabs");

  constructor() {
    // A tab answers each message, because a hidden tab's timers fire only once a minute and the tab would be forgotten.
    this.#channel.onmessage = ({ data }) => {
      const isNew = !this.#others.has(data.id);
      if (data.leaving) return this.#others.delete(data.id);
      this.#others.set(data.id, { ...data, heardAt: performance.now() });
      this.#say(isNew);
    };
    addEventListener("pagehide", () => this.#channel.postMessage({ id: this.#id, leaving: true }));
    this.#say(true);
  }

  /** Broadcasts this tab's fitness, at most once a second unless it is urgent. @param {boolean} urgent */
  #say(urgent) {
    if (!urgent && performance.now() - this.#saidAt < SAY_EVERY_MS) return;
    this.#saidAt = performance.now();
    this.#channel.postMessage({ id: this.#id, fitness: this.#fitness });
  }

  /** Updates this tab's fitness, and returns whether this tab is the leader. @param {number} fitness */
  leads(fitness) {
    const changed = fitness !== this.#fitness;
    const now = performance.now();
    this.#fitness = fitness;
    this.#say(changed);
    for (const [id, { heardAt }] of this.#others) if (now - heardAt > GONE_AFTER_MS) this.#others.delete(id);
    const beats = (/** @type {Tab} */ tab) => tab.fitness > fitness || (tab.fitness === fitness && tab.id < this.#id);
    return now - this.#openedAt > LISTEN_FIRST_MS && ![...this.#others.values()].some(beats);
  }
}
