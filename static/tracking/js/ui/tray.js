// The console's alert tray. Its content comes only from the server, so every dispatcher sees the same alerts.
//
// The list can change just as a dispatcher clicks, and a click must never acknowledge an alert that the dispatcher has
// not seen. So a tick remembers the ids that its card had, the bulk button skips alerts that have only just appeared,
// and a click on a card that has just moved is refused. A card's DOM node is reused until the card's content changes.
import { byId, el, setText } from "../lib/dom.js";
import { amount, recent, seconds } from "../lib/format.js";
import { gettext, page } from "../lib/page.js";
import { api } from "../net/api.js";
import { heading, keyOf, waiting } from "../state/alerts.js";
import { MovedRowGuard, NOTICED_WITHIN_MS } from "./click-guards.js";
import { showError } from "./toast.js";

/** @import {Alert, Entry} from "../state/alerts.js" */

const MOST_SHOWN = 150;
const MOST_IDS = 10000; // the most alerts that one request may acknowledge
/** @type {Record<string, string>} */
const SEVERITIES = { critical: gettext("Critical"), warning: gettext("Warning"), info: gettext("Info") };

const justMoved = () => gettext("The list has just moved, so nothing was done. Look again.");

export class Tray {
  /** @type {Entry[]} */
  #entries = [];
  /** @type {Map<string, number[]>} by `keyOf`: the ids of a card's alerts at the moment when the card was ticked */
  #ticked = new Map();
  /** @type {Map<string, HTMLInputElement>} by `keyOf`: the note inputs, which keep their text when a card is redrawn */
  #notes = new Map();
  /** @type {Map<number, {key: string, node: HTMLElement}>} */
  #nodes = new Map();
  /** @type {Map<number, number>} by id: when each unacknowledged alert was first drawn */
  #drawnAt = new Map();
  #aimedAt = Infinity; // when the pointer entered the bulk button
  /** When a ticked card last went away. That can change what the bulk button would acknowledge. */
  #ticksLostAt = -Infinity;
  /** @type {Set<string>} */
  #sentNotes = new Set([""]);
  #movedRowGuard = new MovedRowGuard();
  #go;

  /** @param {(alert: Alert) => void} go shows an alert's vehicle */
  constructor(go) {
    this.#go = go;
    if (!page.can.dispatcher) return;
    byId("acknowledge").onsubmit = (event) => {
      event.preventDefault();
      this.#acknowledgeChosen();
    };
    byId("acknowledge-all").onpointerenter = () => (this.#aimedAt = performance.now());
    byId("acknowledge-all").onpointerleave = () => (this.#aimedAt = Infinity);
  }

  /** Returns the ticked entries or, if none is ticked, all the loud entries that are not critical. */
  #chosen() {
    if (this.#ticked.size) return this.#entries.filter(({ alert }) => this.#ticked.has(keyOf(alert)));
    return this.#entries.filter(({ alert, loud }) => loud && alert.severity !== "critical");
  }

  /** Returns a card's own note, or else the note common to all ticked cards. @param {Entry} entry */
  #noteOf({ alert }) {
    const common = this.#ticked.has(keyOf(alert)) ? byId("note", HTMLInputElement).value : "";
    return this.#notes.get(keyOf(alert))?.value || common;
  }

  /** Acknowledges the chosen entries, except alerts that appeared after the dispatcher decided to click. */
  async #acknowledgeChosen() {
    const hasJustChanged = !this.#ticked.size && performance.now() - this.#ticksLostAt < NOTICED_WITHIN_MS;
    if (hasJustChanged) return showError(new Error(justMoved()));
    const decidedAt = Math.max(this.#aimedAt, performance.now() - NOTICED_WITHIN_MS);
    /** @type {Map<string, number[]>} */
    const byNote = new Map();
    for (const entry of this.#chosen()) {
      const seen = waiting(entry).filter((id) => (this.#drawnAt.get(id) ?? Infinity) <= decidedAt);
      const note = this.#noteOf(entry);
      byNote.set(note, (byNote.get(note) ?? []).concat(this.#ticked.get(keyOf(entry.alert)) ?? seen));
    }
    for (const [note, ids] of byNote) await this.#acknowledge(ids, note);
  }

  /** @param {number[]} ids @param {string} note */
  async #acknowledge(ids, note) {
    this.#sentNotes.add(note);
    await api("/alerts/acknowledge", { ids: ids.slice(0, MOST_IDS), note }).catch(showError);
  }

  /** Focuses the note of a vehicle's most urgent unacknowledged alert, or of the top such alert if no vehicle is given.
   * @param {number | null | undefined} vehicle */
  writeOnFirst(vehicle) {
    const own = this.#entries
      .slice(0, MOST_SHOWN)
      .filter(({ alert }) => vehicle === undefined || alert.vehicle === vehicle);
    const entry = own.find((each) => waiting(each).length);
    if (entry && page.can.dispatcher) this.#write(entry);
  }

  /** @param {Entry} entry */
  #write({ alert }) {
    if (!this.#notes.has(keyOf(alert))) {
      const label = `${gettext("Note")}: ${heading(alert)}`;
      const placeholder = gettext("Enter acknowledges");
      this.#notes.set(
        keyOf(alert),
        el("input", { className: "more note", maxLength: 2000, ariaLabel: label, placeholder }),
      );
    }
    this.render(this.#entries, true);
    this.#notes.get(keyOf(alert))?.focus();
  }

  /** Focuses an alert's card, and returns the alert that the card shows. @param {number} id */
  point(id) {
    const alert = this.#entries.find(({ repeats }) => repeats.some((each) => each.id === id))?.alert;
    const card = this.#nodes.get(alert?.id ?? -1)?.node;
    /** @type {HTMLElement | null | undefined} */ (card?.querySelector(".go"))?.focus();
    return alert;
  }

  /** @param {Entry[]} entries @param {boolean} believable whether the page is live and has all the alerts */
  render(entries, believable) {
    this.#entries = entries;
    this.#forgetAnswered();
    const list = byId("alerts");
    const shown = entries.slice(0, MOST_SHOWN);
    const focused = document.activeElement;
    const hadFocus = list.contains(focused);
    const nodes = new Map(shown.map((entry) => [entry.alert.id, this.#node(entry)]));
    for (const [id, { node }] of this.#nodes) if (nodes.get(id)?.node !== node) node.remove();
    // Only the cards that have moved are touched, so that a click in progress and the focus survive.
    [...nodes.values()].forEach(({ node }, index) => {
      if (list.children[index] !== node) list.insertBefore(node, list.children[index]);
    });
    if (hadFocus && document.activeElement !== focused)
      /** @type {HTMLElement} */ (focused?.isConnected ? focused : list).focus();
    this.#nodes = nodes;
    list.hidden = !shown.length;
    const more = entries.length - shown.length;
    const none = believable ? gettext("No alerts.") : gettext("Alerts are not known while the page is not live.");
    setText(byId("no-alerts"), more ? gettext("And {count} more.", { count: amount(more) }) : none);
    byId("no-alerts").hidden = shown.length > 0 && !more;
    this.#showBulk();
    this.#movedRowGuard.rowsDrawn();
  }

  /** Drops the ticks and notes whose alerts are acknowledged, so that they never apply to later alerts. */
  #forgetAnswered() {
    const open = new Map(this.#entries.map((entry) => [keyOf(entry.alert), waiting(entry)]));
    for (const [key, ids] of this.#ticked) {
      if (ids.some((id) => open.get(key)?.includes(id))) continue;
      this.#ticked.delete(key);
      this.#ticksLostAt = performance.now();
    }
    for (const [key, { value }] of this.#notes) {
      if (open.get(key)?.length) continue;
      this.#notes.delete(key);
      const lost = gettext("Someone else has acknowledged it first, so your note was not saved: {note}", {
        note: value,
      });
      if (!this.#sentNotes.has(value)) showError(new Error(lost));
    }
    const now = performance.now();
    this.#drawnAt = new Map([...open.values()].flat().map((id) => [id, this.#drawnAt.get(id) ?? now]));
  }

  #showBulk() {
    if (!page.can.dispatcher) return;
    const count = this.#chosen().length;
    const note = byId("note", HTMLInputElement);
    note.hidden = !this.#ticked.size;
    if (note.hidden) note.value = "";
    // The bulk form stays visible while any card can be ticked, so that ticking does not shift the cards.
    byId("acknowledge").hidden = !this.#drawnAt.size;
    byId("acknowledge-all", HTMLButtonElement).disabled = !count;
    setText(
      byId("acknowledge-all"),
      this.#ticked.size
        ? gettext("Acknowledge ticked ({count})", { count })
        : gettext("Acknowledge all but critical ({count})", { count }),
    );
  }

  /** Returns a click handler that runs the action, unless the card has only just moved. @param {() => void} action */
  #ifMeant(action) {
    return (/** @type {MouseEvent} */ click) => {
      if (this.#movedRowGuard.wasMeant(click)) return action();
      click.preventDefault();
      showError(new Error(justMoved()));
    };
  }

  /** Returns an entry's card, which is built again only if its content has changed. @param {Entry} entry */
  #node(entry) {
    const { alert, repeats, grouped, loud, shelved } = entry;
    const still = grouped.filter((each) => !each.cleared_at);
    const note = this.#notes.get(keyOf(alert));
    const key = JSON.stringify([
      alert,
      !!note,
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
    const tick = this.#ifMeant(() => {
      if (!this.#ticked.delete(keyOf(alert))) this.#ticked.set(keyOf(alert), waiting(entry));
      this.#showBulk();
    });
    const acknowledge = () => this.#acknowledge(waiting(entry), this.#noteOf(entry));
    if (note)
      note.onkeydown = ({ key, repeat, isComposing }) =>
        void (key === "Enter" && !repeat && !isComposing && acknowledge());
    const count = repeats.length > 1 && el("span", { className: "tag repeats" }, `${amount(repeats.length)}×`);
    const node = el(
      "li",
      {
        className: `${alert.severity} ${loud ? "loud" : ""} ${alert.cleared_at && alert.severity !== "critical" ? "cleared" : ""}`,
      },
      canAcknowledge &&
        el("input", {
          type: "checkbox",
          ariaLabel: heading(alert),
          checked: this.#ticked.has(keyOf(alert)),
          onclick: tick,
        }),
      el("button", { className: "quiet go", onclick: () => this.#go(alert) }, heading(alert), count),
      canAcknowledge &&
        el("button", { className: "small", onclick: this.#ifMeant(acknowledge) }, gettext("Acknowledge")),
      el("div", { className: "more hint" }, alert.explanation),
      !!alert.place && el("div", { className: "more hint place-name" }, alert.place),
      el(
        "div",
        { className: "more hint" },
        when(entry),
        ...tags(entry),
        " ",
        canAcknowledge &&
          !note &&
          el("button", { className: "quiet add-note", onclick: () => this.#write(entry) }, gettext("Add a note")),
      ),
      note ?? null,
      !!alert.progress && el("div", { className: `more hint progress ${alert.stage}` }, alert.progress),
      grouped.length > 0 && this.#group(still, grouped.length, known?.node.querySelector("details")?.open ?? false),
    );
    node.dataset.row = `${keyOf(alert)} ${waiting(entry)}`;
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
  const ended = { time: alert.cleared_at ? recent(seconds(alert.cleared_at)) : "" };
  const texts = [
    SEVERITIES[alert.severity],
    alert.late && gettext("Late"),
    lasted && (alert.detail.withdrawn ? gettext("Not watched since {time}", ended) : gettext("Cleared {time}", ended)),
    shelved && gettext("Shelved"),
    alert.acknowledged_by && `✓ ${alert.acknowledged_by}${alert.note && `: ${alert.note}`}`,
  ];
  return texts.filter(Boolean).flatMap((text) => [" ", el("span", { className: "tag" }, String(text))]);
}
