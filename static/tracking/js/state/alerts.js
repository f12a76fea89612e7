// The console's alerts: all that are not yet both cleared and acknowledged.

/**
 * @typedef {{
 *   id: number, kind: string, severity: string, vehicle: number | null, subject: string, title: string,
 *   explanation: string, lat: number | null, lon: number | null, opened_at: string, cleared_at: string | null,
 *   acknowledged_at: string | null, acknowledged_by: string | null, note: string, late: boolean,
 *   inhibited_by: number | null,
 * }} Alert
 */
/** `loud` ones want attention now. @typedef {{alert: Alert, grouped: Alert[], shelved: boolean, loud: boolean}} Entry */

/** @type {Record<string, number>} */
const GRAVITY = { critical: 2, warning: 1, info: 0 };

export class Alerts {
  /** @type {Map<number, Alert>} */
  #byId = new Map();

  #afresh = false;

  /** A snapshot is followed by all the alerts, then a heartbeat. The old list stays until one of those comes.
   * @param {{type: string, alerts?: Alert[], last?: boolean}} frame of any type */
  take(frame) {
    if (this.#afresh) this.#byId.clear();
    this.#afresh = !!frame.last;
    for (const alert of frame.alerts ?? []) {
      if (alert.cleared_at && alert.acknowledged_at) this.#byId.delete(alert.id);
      else this.#byId.set(alert.id, alert);
    }
  }

  /** The most pressing first, with inhibited alerts grouped under their cause.
   * @param {Set<number | null>} shelved vehicles @returns {Entry[]} */
  entries(shelved) {
    /** @type {Map<number, Entry>} */
    const entries = new Map();
    const all = [...this.#byId.values()];
    for (const alert of all) {
      if (alert.inhibited_by !== null && this.#byId.has(alert.inhibited_by)) continue;
      const isShelved = shelved.has(alert.vehicle);
      const loud = !alert.acknowledged_at && !isShelved && alert.inhibited_by === null;
      entries.set(alert.id, { alert, grouped: [], shelved: isShelved, loud });
    }
    for (const alert of all) entries.get(alert.inhibited_by ?? -1)?.grouped.push(alert);
    const weight = (/** @type {Entry} */ { alert, loud }) =>
      10 * Number(loud) + 2 * GRAVITY[alert.severity] + Number(!alert.cleared_at);
    return [...entries.values()].sort((a, b) => weight(b) - weight(a) || b.alert.id - a.alert.id);
  }
}
