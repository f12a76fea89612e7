// Gets the attention of a dispatcher who is looking elsewhere, with a sound and a desktop notification.
// Only one of the site's open tabs does so. A tab that may play sound is preferred, and then a connected tab.
import { byId, setText } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { Tabs } from "../lib/tabs.js";
import { heading, waiting } from "../state/alerts.js";

/** @import {Alert, Entry} from "../state/alerts.js" */

const REPEAT_MS = { critical: 5000, other: 30000 };
const STALE_GRACE_MS = 10000; // A lost connection makes no sound if it is restored within this time.

const isMuted = () => localStorage.getItem("muted") === "yes";

export class AlertNotifier {
  #audio = new AudioContext();
  #tabs = new Tabs();
  #soundedAt = 0;
  #staleSince = 0;
  /** The ids of the unacknowledged alerts at the last update. @type {Set<number> | null} */
  #known = null;
  #go;

  /** @param {(alert: Alert) => void} go shows an alert's vehicle */
  constructor(go) {
    this.#go = go;
    // Browsers block a page's sound until the user clicks or types.
    for (const gesture of ["click", "keydown"]) document.addEventListener(gesture, () => this.#audio.resume());
    this.#audio.onstatechange = () => this.#showButtons();
    addEventListener("storage", () => this.#showButtons());
    byId("sound").onclick = () => {
      localStorage.setItem("muted", !isMuted() && this.#audio.state === "running" ? "yes" : "no");
      this.#audio.resume().then(() => this.#beep(1));
      this.#showButtons();
    };
    byId("desktop").onclick = () => Notification.requestPermission().then(() => this.#showButtons());
    this.#showButtons();
  }

  #showButtons() {
    const blocked = this.#audio.state !== "running";
    const unmuted = blocked ? gettext("Sound blocked: click") : gettext("Sound on");
    setText(byId("sound"), isMuted() ? gettext("Sound off") : unmuted);
    byId("sound").classList.toggle("warning", isMuted() || blocked);
    byId("desktop").hidden = !(isSecureContext && "Notification" in window && Notification.permission === "default");
  }

  /** Announces new alerts. Repeats the sound while a warning or critical alert waits, or the page stays stale.
   * @param {Entry[]} loud @param {{complete: boolean, connected: boolean, stale: boolean}} page */
  update(loud, { complete, connected, stale }) {
    const now = Date.now();
    const known = this.#known;
    const fresh = complete && known ? loud.filter((entry) => waiting(entry).some((id) => !known.has(id))) : [];
    if (complete) this.#known = new Set(loud.flatMap(waiting));
    this.#staleSince = stale ? this.#staleSince || now : 0;
    const leads = this.#tabs.leads(2 * Number(this.#audio.state === "running") + Number(connected));
    if (fresh.length) this.#announce(fresh, leads);
    const critical = loud.some(({ alert }) => alert.severity === "critical");
    const nagging =
      loud.some(({ alert }) => alert.severity !== "info") || (stale && now - this.#staleSince > STALE_GRACE_MS);
    const repeatMs = nagging ? REPEAT_MS[critical ? "critical" : "other"] : Infinity;
    const wait = fresh.length ? 1000 : repeatMs;
    if (leads && Math.abs(now - this.#soundedAt) > wait) this.#beep(critical ? 4 : nagging ? 2 : 1);
  }

  /** Tells screen readers of new alerts, and shows a desktop notification if that is asked for and allowed.
   * @param {Entry[]} fresh the most urgent first @param {boolean} onDesktop */
  #announce([{ alert }, ...more], onDesktop) {
    const body = [alert.explanation, more.length ? gettext("And {count} more.", { count: more.length }) : ""].join(" ");
    setText(byId("announce"), `${heading(alert)}. ${body}`);
    if (!onDesktop || !("Notification" in window) || Notification.permission !== "granted") return;
    try {
      const options = { body, tag: `alert-${alert.id}`, requireInteraction: alert.severity === "critical" };
      new Notification(heading(alert), options).onclick = () => {
        window.focus();
        this.#go(alert);
      };
    } catch {
      // Phones allow notifications only from a service worker. The sound and the page still show the alert.
    }
  }

  /** @param {number} times */
  #beep(times) {
    const audio = this.#audio;
    if (isMuted() || audio.state !== "running") return;
    this.#soundedAt = Date.now();
    for (let beat = 0; beat < times; beat++) {
      const tone = new OscillatorNode(audio, { frequency: beat % 2 ? 660 : 880, type: "triangle" });
      tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
      tone.start(audio.currentTime + 0.2 * beat);
      tone.stop(audio.currentTime + 0.2 * beat + 0.15);
    }
  }
}
