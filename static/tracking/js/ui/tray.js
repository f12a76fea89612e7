// The alert tray. What it shows comes only from the server, so every dispatcher's is the same.
import { byId, el, setText } from "../lib/dom.js";
import { amount, recent, seconds } from "../lib/format.js";
import { gettext, page } from "../lib/page.js";
import { api } from "../net/api.js";
import { showError } from "./toast.js";

/** @import {Alert, Entry} from "../state/alerts.js" */

const MOST_SHOWN = 150;
/** @type {Record<string, string>} */
const SEVERITIES = { critical: gettext("Critical"), warning: gettext("Warning"), info: gettext("Info") };

export class Tray {
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Set<number>} */
  #ticked = new Set();
  /** @type {Map<number, {key: string, node: HTMLElement}>} */
  #nodes = new Map();
  #go;

  /** @param {(alert: Alert) => void} go to its vehicle */
  constructor(go) {
    this.#go = go;
    if (!page.can.dispatcher) return;
    byId("acknowledge").onsubmit = (event) => {
      event.preventDefault();
      // Enter in the note never sweeps away what was not ticked.
      if (this.#ticked.size) this.#acknowledge([...this.#ticked]);
      else showError(new Error(gettext("Tick the alerts that the note is for, or press Acknowledge on one.")));
    };
    byId("acknowledge-all").onclick = () => this.#acknowledge(this.#ticked.size ? [...this.#ticked] : this.#loud());
  }

  /** @param {(alert: Alert) => boolean} [which] */
  #waiting(which = () => true) {
    return this.#entries.filter(({ alert }) => !alert.acknowledged_at && which(alert)).map(({ alert }) => alert.id);
  }

  #loud() {
    return this.#entries.filter((entry) => entry.loud).map((entry) => entry.alert.id);
  }

  /** The most pressing alert of a vehicle, or of all if none is given. @param {number | null | undefined} vehicle */
  acknowledgeFirst(vehicle) {
    this.#acknowledge(this.#waiting((alert) => vehicle === undefined || alert.vehicle === vehicle).slice(0, 1));
  }

  /** @param {number[]} ids */
  async #acknowledge(ids) {
    if (!ids.length || !page.can.dispatcher) return;
    const note = byId("note", HTMLInputElement);
    await api("/alerts/acknowledge", { ids: ids.slice(0, 10000), note: note.value }).then(
      () => (note.value = ""),
      showError,
    );
  }

  /** @param {Entry[]} entries @param {boolean} believable */
  render(entries, believable) {
    this.#entries = entries;
    const [list, shown, focused] = [byId("alerts"), entries.slice(0, MOST_SHOWN), document.activeElement];
    const hadFocus = list.contains(focused);
    const nodes = new Map(shown.map((entry) => [entry.alert.id, this.#node(entry)]));
    for (const [id, { node }] of this.#nodes) if (nodes.get(id)?.node !== node) node.remove();
    // Only what has moved is touched, so that a click in progress and the keyboard's place survive.
    [...nodes.values()].forEach(
      ({ node }, index) => list.children[index] === node || list.insertBefore(node, list.children[index]),
    );
    if (hadFocus && document.activeElement !== focused)
      /** @type {HTMLElement} */ (focused?.isConnected ? focused : list).focus();
    this.#nodes = nodes;
    list.hidden = !shown.length;
    const more = entries.length - shown.length;
    const none = believable ? gettext("No alerts.") : gettext("Alerts are not known while the page is not live.");
    setText(byId("no-alerts"), more ? gettext("And {count} more.", { count: amount(more) }) : none);
    byId("no-alerts").hidden = shown.length > 0 && !more;
    this.#showBulk();
  }

  #showBulk() {
    if (!page.can.dispatcher) return;
    const waiting = new Set(this.#waiting());
    for (const id of this.#ticked) if (!waiting.has(id)) this.#ticked.delete(id);
    const count = this.#ticked.size || this.#loud().length;
    byId("acknowledge").hidden = !count;
    setText(
      byId("acknowledge-all"),
      this.#ticked.size
        ? gettext("Acknowledge ticked ({count})", { count })
        : gettext("Acknowledge all ({count})", { count }),
    );
  }

  /** @param {Entry} entry */
  #node(entry) {
    const { alert, grouped, loud, shelved } = entry;
    const still = grouped.filter((each) => !each.cleared_at);
    const key = JSON.stringify([alert, still.length, grouped.length, loud, shelved, recent(seconds(alert.opened_at))]);
    const known = this.#nodes.get(alert.id);
    if (known?.key === key) return known;
    const heading = `${alert.subject}: ${alert.title}`;
    const canAcknowledge = page.can.dispatcher && !alert.acknowledged_at;
    const onchange = () => {
      if (!this.#ticked.delete(alert.id)) this.#ticked.add(alert.id);
      this.#showBulk();
    };
    const node = el(
      "li",
      {
        className: `${alert.severity} ${loud ? "loud" : ""} ${alert.cleared_at && alert.severity !== "critical" ? "cleared" : ""}`,
      },
      canAcknowledge &&
        el("input", { type: "checkbox", ariaLabel: heading, checked: this.#ticked.has(alert.id), onchange }),
      el("button", { className: "quiet go", onclick: () => this.#go(alert) }, heading),
      canAcknowledge &&
        el("button", { className: "small", onclick: () => this.#acknowledge([alert.id]) }, gettext("Acknowledge")),
      el("div", { className: "more hint" }, alert.explanation),
      el("div", { className: "more hint" }, recent(seconds(alert.opened_at)), ...tags(entry)),
      grouped.length > 0 && this.#group(still, grouped.length, known?.node.querySelector("details")?.open ?? false),
    );
    return { key, node };
  }

  /** @param {Alert[]} still @param {number} total @param {boolean} open */
  #group(still, total, open) {
    const summary = el(
      "summary",
      {},
      gettext("Vehicles still silent: {count} of {total}", { count: still.length, total }),
    );
    const buttons = still
      .slice(0, MOST_SHOWN)
      .map((alert) => el("button", { className: "small", onclick: () => this.#go(alert) }, alert.subject));
    return el("details", { className: "more hint", open }, summary, ...buttons);
  }
}

/** @param {Entry} entry */
function tags({ alert, shelved }) {
  const lasted = alert.cleared_at && alert.cleared_at !== alert.opened_at;
  const texts = [
    SEVERITIES[alert.severity],
    alert.late && gettext("Late"),
    lasted && gettext("Cleared {time}", { time: recent(seconds(alert.cleared_at ?? "")) }),
    shelved && gettext("Shelved"),
    alert.acknowledged_by && `✓ ${alert.acknowledged_by}${alert.note && `: ${alert.note}`}`,
  ];
  return texts.filter(Boolean).flatMap((text) => [" ", el("span", { className: "tag" }, String(text))]);
}
