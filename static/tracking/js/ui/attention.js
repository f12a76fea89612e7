// Calls a dispatcher who is looking elsewhere: sound, a desktop notification, and the tab's title.
import { byId, setText } from "../lib/dom.js";
import { gettext } from "../lib/page.js";

/** @import {Alert} from "../state/alerts.js" */

const REPEAT_MS = { critical: 5000, other: 30000 };
const STALE_GRACE_MS = 10000; // a reconnection that works at once is no reason for a sound

export class Attention {
  #title = document.title;
  #audio = new AudioContext();
  #muted = localStorage.getItem("muted") === "yes";
  #soundedAt = 0;
  #staleSince = 0;
  /** @type {Set<number> | null} */
  #known = null;
  #go;

  /** @param {(alert: Alert) => void} go to its vehicle */
  constructor(go) {
    this.#go = go;
    // Browsers keep a page silent until it is touched.
    for (const gesture of ["click", "keydown"]) document.addEventListener(gesture, () => this.#audio.resume());
    this.#audio.onstatechange = () => this.#showButtons();
    byId("sound").onclick = () => {
      if (this.#muted || this.#audio.state === "running") this.#muted = !this.#muted;
      localStorage.setItem("muted", this.#muted ? "yes" : "no");
      this.#audio.resume().then(() => this.#beep(1));
      this.#showButtons();
    };
    byId("desktop").onclick = () => Notification.requestPermission().then(() => this.#showButtons());
    this.#showButtons();
  }

  #showButtons() {
    const blocked = this.#audio.state !== "running";
    setText(
      byId("sound"),
      this.#muted ? gettext("Sound off") : blocked ? gettext("Sound blocked: click") : gettext("Sound on"),
    );
    byId("sound").classList.toggle("warning", this.#muted || blocked);
    byId("desktop").hidden = !(isSecureContext && "Notification" in window && Notification.permission === "default");
  }

  /** @param {Alert[]} alerts that want attention @param {boolean} complete all have come @param {boolean} stale */
  update(alerts, complete, stale) {
    const now = Date.now();
    const fresh = alerts.filter((alert) => complete && this.#known && !this.#known.has(alert.id));
    if (complete) this.#known = new Set(alerts.map((alert) => alert.id));
    this.#staleSince = stale ? this.#staleSince || now : 0;
    const title = `${stale ? `⚠ ${gettext("NOT LIVE.")} ` : ""}${alerts.length ? `(${alerts.length}) ` : ""}${this.#title}`;
    if (document.title !== title) document.title = title;
    setText(byId("alert-count"), String(alerts.length));
    byId("alert-count").hidden = !alerts.length;
    if (fresh.length) this.#announce(fresh);
    const critical = alerts.some((alert) => alert.severity === "critical");
    const nagging =
      alerts.some((alert) => alert.severity !== "info") || (stale && now - this.#staleSince > STALE_GRACE_MS);
    const wait = fresh.length ? 1000 : nagging ? REPEAT_MS[critical ? "critical" : "other"] : Infinity;
    if (now - this.#soundedAt > wait) this.#beep(critical ? 4 : nagging ? 2 : 1);
  }

  /** @param {Alert[]} fresh the most pressing first */
  #announce([alert, ...more]) {
    const heading = `${alert.subject}: ${alert.title}`;
    const body = [alert.explanation, more.length ? gettext("And {count} more.", { count: more.length }) : ""].join(" ");
    setText(byId("announce"), `${heading}. ${body}`);
    if (!("Notification" in window) || Notification.permission !== "granted") return;
    try {
      const options = { body, tag: `alert-${alert.id}`, requireInteraction: alert.severity === "critical" };
      new Notification(heading, options).onclick = () => {
        window.focus();
        this.#go(alert);
      };
    } catch {
      // Phones allow notifications only from a service worker. The sound and the tray remain.
    }
  }

  /** @param {number} times */
  #beep(times) {
    const audio = this.#audio;
    if (this.#muted || audio.state !== "running") return;
    this.#soundedAt = Date.now();
    for (let beat = 0; beat < times; beat++) {
      const tone = new OscillatorNode(audio, { frequency: beat % 2 ? 660 : 880, type: "triangle" });
      tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
      tone.start(audio.currentTime + 0.2 * beat);
      tone.stop(audio.currentTime + 0.2 * beat + 0.15);
    }
  }
}
