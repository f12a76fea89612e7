// Holds every alert that is not yet both cleared and acknowledged, and groups the alerts into the tray's cards.
import { seconds } from "../lib/format.js";

/**
 * @typedef {{
 *   id: number, kind: string, cause: string, severity: string, vehicle: number | null, subject: string, title: string,
 *   explanation: string, progress: string, stage: string, opened_at: string, cleared_at: string | null,
 *   acknowledged_at: string | null, acknowledged_by: string | null, note: string, late: boolean,
 *   inhibited_by: number | null, shelved_until: string | null, lat: number | null, lon: number | null,
 *   place?: string | null, detail: {withdrawn?: string},
 * }} Alert
 */
/**
 * One card in the tray. `repeats` holds all the alerts of one vehicle, severity and cause, and `alert` is the alert
 * that the card shows. `grouped` holds the alerts that the repeats inhibit. A card is `loud` if it has an
 * unacknowledged alert that is neither shelved nor inhibited.
 * @typedef {{alert: Alert, repeats: Alert[], grouped: Alert[], shelved: boolean, loud: boolean}} Entry
 */

/** @type {Record<string, number>} */
const GRAVITY = { critical: 2, warning: 1, info: 0 };

/** Sorts open alerts before cleared alerts, and then the latest first. @param {Alert} a @param {Alert} b */
const currentFirst = (a, b) =>
  Number(!b.cleared_at) - Number(!a.cleared_at) || seconds(b.opened_at) - seconds(a.opened_at) || b.id - a.id;

/** @param {Alert} alert */
export const heading = (alert) => `${alert.subject}: ${alert.title}`;

/** Returns the key that an alert shares with its repeats. @param {Alert} alert */
export const keyOf = (alert) => `${alert.vehicle} ${alert.severity} ${alert.cause}`;

/** Returns the ids of an entry's alerts that are not acknowledged. @param {Entry} entry */
export const waiting = (entry) => entry.repeats.filter((alert) => !alert.acknowledged_at).map((alert) => alert.id);

export class Alerts {
  /** @type {Map<number, Alert>} */
  #byId = new Map();
  #afresh = false;
  /** Whether all the alerts have arrived since the last snapshot. */
  complete = false;

  /** Applies a websocket frame. After a snapshot the server sends all the alerts, and then a heartbeat. The old list
   * is kept until the first frame after the snapshot, so that the tray does not flash empty.
   * @param {{type: string, alerts?: Alert[], last?: boolean}} frame of any type */
  receive(frame) {
    if (this.#afresh) this.#byId.clear();
    this.#afresh = !!frame.last;
    if (frame.type === "heartbeat" || frame.last) this.complete = !frame.last;
    for (const alert of frame.alerts ?? []) {
      if (alert.cleared_at && alert.acknowledged_at) this.#byId.delete(alert.id);
      else this.#byId.set(alert.id, alert);
    }
  }

  /** Returns the cards, the most urgent first. @param {number} now @returns {Entry[]} */
  entries(now) {
    /** @type {Map<string, Entry>} */
    const entries = new Map();
    const causeOf = (/** @type {Alert} */ alert) => this.#byId.get(alert.inhibited_by ?? -1);
    const all = [...this.#byId.values()];
    for (const alert of all.filter((each) => !causeOf(each)).sort(currentFirst)) {
      const shelved = !!alert.shelved_until && seconds(alert.shelved_until) > now;
      const entry = entries.get(keyOf(alert)) ?? { alert, repeats: [], grouped: [], shelved, loud: false };
      entry.repeats.push(alert);
      entry.loud ||= !alert.acknowledged_at && !shelved && alert.inhibited_by === null;
      entries.set(keyOf(alert), entry);
    }
    for (const alert of all) {
      const cause = causeOf(alert);
      if (cause) entries.get(keyOf(cause))?.grouped.push(alert);
    }
    const weight = (/** @type {Entry} */ { alert, loud }) =>
      10 * Number(loud) + 2 * GRAVITY[alert.severity] + Number(!alert.cleared_at);
    return [...entries.values()].sort((a, b) => weight(b) - weight(a) || b.alert.id - a.alert.id);
  }
}
