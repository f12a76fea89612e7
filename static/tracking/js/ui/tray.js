// The alert tray. What it shows comes only from the server, so every dispatcher's is the same.
import { byId, el, setText } from "../lib/dom.js";
import { amount, recent, seconds } from "../lib/format.js";
import { gettext, page } from "../lib/page.js";
import { api } from "../net/api.js";
import { heading, keyOf, waiting } from "../state/alerts.js";
import { showError } from "./toast.js";

/** @import {Alert, Entry} from "../state/alerts.js" */

const MOST_SHOWN = 150;
const MOST_IDS = 10000; // in one request
/** @type {Record<string, string>} */
const SEVERITIES = { critical: gettext("Critical"), warning: gettext("Warning"), info: gettext("Info") };

export class Tray {
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Set<string>} by `keyOf`, so that a tick outlasts a repeat */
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
      if (this.#ticked.size) this.#acknowledge(this.#chosen());
      else showError(new Error(gettext("Tick the alerts that the note is for, or press Acknowledge on one.")));
    };
    byId("acknowledge-all").onclick = () => this.#acknowledge(this.#chosen());
  }

  /** The ticked entries, or with none ticked, all the loud ones. */
  #chosen() {
    return this.#entries.filter((entry) => (this.#ticked.size ? this.#ticked.has(keyOf(entry.alert)) : entry.loud));
  }

  /** The most pressing alert of a vehicle, or of all if none is given. @param {number | null | undefined} vehicle */
  acknowledgeFirst(vehicle) {
    const own = this.#entries.filter(({ alert }) => vehicle === undefined || alert.vehicle === vehicle);
    this.#acknowledge(own.filter((entry) => waiting(entry).length).slice(0, 1));
  }

  /** @param {Entry[]} entries */
  async #acknowledge(entries) {
    const ids = entries.flatMap(waiting).slice(0, MOST_IDS);
    if (!ids.length || !page.can.dispatcher) return;
    const note = byId("note", HTMLInputElement);
    await api("/alerts/acknowledge", { ids, note: note.value }).then(() => (note.value = ""), showError);
  }

  /** Puts the keyboard on an alert's card, and returns the alert that the card shows. @param {number} id */
  point(id) {
    const alert = this.#entries.find(({ repeats }) => repeats.some((each) => each.id === id))?.alert;
    const card = this.#nodes.get(alert?.id ?? -1)?.node;
    /** @type {HTMLElement | null | undefined} */ (card?.querySelector(".go"))?.focus();
    return alert;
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
    const tickable = new Set(this.#entries.filter((entry) => waiting(entry).length).map(({ alert }) => keyOf(alert)));
    for (const key of this.#ticked) if (!tickable.has(key)) this.#ticked.delete(key);
    const count = this.#chosen().length;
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
    const { alert, repeats, grouped, loud, shelved } = entry;
    const still = grouped.filter((each) => !each.cleared_at);
    const key = JSON.stringify([
      alert,
      waiting(entry),
      repeats.length,
      still.length,
      grouped.length,
      loud,
      shelved,
      when(entry),
    ]);
    const known = this.#nodes.get(alert.id);
    if (known?.key === key) return known;
    const canAcknowledge = page.can.dispatcher && waiting(entry).length > 0;
    const onchange = () => {
      if (!this.#ticked.delete(keyOf(alert))) this.#ticked.add(keyOf(alert));
      this.#showBulk();
    };
    const count = repeats.length > 1 && el("span", { className: "tag repeats" }, `${amount(repeats.length)}×`);
    const node = el(
      "li",
      {
        className: `${alert.severity} ${loud ? "loud" : ""} ${alert.cleared_at && alert.severity !== "critical" ? "cleared" : ""}`,
      },
      canAcknowledge &&
        el("input", { type: "checkbox", ariaLabel: heading(alert), checked: this.#ticked.has(keyOf(alert)), onchange }),
      el("button", { className: "quiet go", onclick: () => this.#go(alert) }, heading(alert), count),
      canAcknowledge &&
        el("button", { className: "small", onclick: () => this.#acknowledge([entry]) }, gettext("Acknowledge")),
      el("div", { className: "more hint" }, alert.explanation),
      !!alert.place && el("div", { className: "more hint place-name" }, alert.place),
      el("div", { className: "more hint" }, when(entry), ...tags(entry)),
      !!alert.progress && el("div", { className: `more hint progress ${alert.stage}` }, alert.progress),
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
function when({ alert, repeats }) {
  const last = recent(seconds(alert.opened_at));
  const first = recent(seconds(repeats[repeats.length - 1].opened_at));
  return first === last ? last : gettext("{last}, first at {first}", { last, first });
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
