// Agrees with the site's other tabs on the one that makes a sound. Web Locks would do it, but need HTTPS.

const GONE_AFTER_MS = 5000;
const SAY_EVERY_MS = 1000;
const LISTEN_FIRST_MS = 300; // a new tab waits this long for the others to answer

/** @typedef {{id: number, fitness: number, heardAt: number}} Tab */

export class Tabs {
  /** The older tab has the lower one. */
  #id = Date.now() + Math.random();
  #fitness = 0;
  #saidAt = -Infinity;
  #openedAt = performance.now();
  /** @type {Map<number, Tab>} */
  #others = new Map();
  #channel = new BroadcastChannel("morsefleet-tabs");

  constructor() {
    // Answering, and not a timer, keeps a hidden tab known: its timers are slowed to one a minute.
    this.#channel.onmessage = ({ data }) => {
      const isNew = !this.#others.has(data.id);
      if (data.leaving) return this.#others.delete(data.id);
      this.#others.set(data.id, { ...data, heardAt: performance.now() });
      this.#say(isNew);
    };
    addEventListener("pagehide", () => this.#channel.postMessage({ id: this.#id, leaving: true }));
    this.#say(true);
  }

  /** @param {boolean} urgent */
  #say(urgent) {
    if (!urgent && performance.now() - this.#saidAt < SAY_EVERY_MS) return;
    this.#saidAt = performance.now();
    this.#channel.postMessage({ id: this.#id, fitness: this.#fitness });
  }

  /** Whether this is the fittest tab, or the oldest among equals. @param {number} fitness this tab's */
  leads(fitness) {
    const [changed, now] = [fitness !== this.#fitness, performance.now()];
    this.#fitness = fitness;
    this.#say(changed);
    for (const [id, { heardAt }] of this.#others) if (now - heardAt > GONE_AFTER_MS) this.#others.delete(id);
    const beats = (/** @type {Tab} */ tab) => tab.fitness > fitness || (tab.fitness === fitness && tab.id < this.#id);
    return now - this.#openedAt > LISTEN_FIRST_MS && ![...this.#others.values()].some(beats);
  }
}
