// The fleet as the websocket tells it.
import { folded } from "../lib/format.js";
import { mercatorX, mercatorY } from "../lib/geo.js";
import { gettext, page } from "../lib/page.js";

/** @import {Status} from "../lib/sprites.js" */
/** @typedef {{names: string[], inverted: number}} Wiring */
/**
 * What the map needs to draw something.
 * @typedef {{label: string, status: Status, x: number, y: number, azimuth_deg: number | null, trail?: number[], alarm?: boolean}} Mark
 */
/**
 * @typedef {Mark & {
 *   address: string, id: number | null, name: string | null, plate: string, group: number | null,
 *   profile: number | null, in_service: boolean, shelved_ts: number | null, lat: number | null, lon: number | null,
 *   speed_kmh: number | null, altitude_m: number | null, fix: string | null, inputs: number | null,
 *   rts: boolean | null, on_battery: boolean | null, gps: string | null, radio: string | null, base: string | null,
 *   rss_dbm: number | null, dq: number | null, fix_ts: number | null, heard_ts: number | null,
 *   trail: number[], words: string, row: any[],
 * }} Vehicle
 */

/** The worst first. @type {Record<Status, string>} */
export const STATUS_NAMES = {
  radio_lost: gettext("Radio lost"),
  gps_lost: gettext("GPS lost"),
  no_fix: gettext("No fix"),
  moving: gettext("Moving"),
  stopped: gettext("Stopped"),
  quiet: gettext("Silent"),
  unmapped: gettext("Unmapped"),
  unheard: gettext("Never heard"),
};
/** @type {Wiring} */
export const PLAIN_WIRING = { names: ["DI0", "DI1", "DI2", "DI3", "DI4", "DI5", "DI6", "DI7", "RTS"], inverted: 0 };
export const MOVING_KMH = 3;
const TRAIL_POINTS = 8;
const collator = new Intl.Collator(page.language, { numeric: true });

/** @param {Vehicle} vehicle @param {boolean} moved @returns {Status} */
function statusOf(vehicle, moved) {
  if (vehicle.id === null) return "unmapped";
  if (vehicle.heard_ts === null) return "unheard";
  if (vehicle.radio === "lost") return "radio_lost";
  if (vehicle.gps === "lost") return "gps_lost";
  if (vehicle.radio === "unknown") return "quiet";
  if (vehicle.gps === "no_fix") return "no_fix";
  return (vehicle.speed_kmh === null ? moved : vehicle.speed_kmh >= MOVING_KMH) ? "moving" : "stopped";
}

export class Fleet {
  /** @type {Map<string, Vehicle>} by address */
  vehicles = new Map();
  /** @type {Record<string, string>} */
  groups = {};
  /** @type {Record<string, Wiring>} */
  profiles = {};
  loaded = false;
  /** @type {string[]} */
  #fields = [];
  /** @type {any[][]} */
  #snapshot = [];
  /** @type {Vehicle[] | null} */
  #sorted = null;

  /** A new connection starts a new snapshot. */
  restart() {
    this.#snapshot = [];
  }

  /** @param {{fields: string[], rows: any[][], last: boolean, groups: any, profiles: any}} frame */
  snapshot(frame) {
    if (String(frame.fields) !== String(this.#fields)) for (const vehicle of this.vehicles.values()) vehicle.row = [];
    this.#fields = frame.fields;
    this.#snapshot.push(...frame.rows);
    if (!frame.last) return;
    const present = new Set(this.#snapshot.map((row) => row[0]));
    for (const address of this.vehicles.keys()) if (!present.has(address)) this.vehicles.delete(address);
    Object.assign(this, { groups: frame.groups, profiles: frame.profiles, loaded: true });
    this.#sorted = null;
    this.update(this.#snapshot.splice(0));
  }

  /** @param {any[][]} rows each begins with the address */
  update(rows) {
    const fields = this.#fields;
    for (const row of rows) {
      /** @type {any} */
      let vehicle = this.vehicles.get(row[0]);
      if (!vehicle) {
        const blank = Object.fromEntries(fields.map((name) => [name, undefined]));
        vehicle = {
          ...blank,
          label: "",
          words: "",
          status: "unheard",
          x: NaN,
          y: NaN,
          trail: [],
          alarm: false,
          row: [],
        };
        this.vehicles.set(row[0], vehicle);
      }
      const { name, plate, x, y, fix_ts } = vehicle;
      // Setting a property by name is slow, and few of them change.
      for (let index = 0; index < fields.length; index++)
        if (row[index] !== vehicle.row[index]) vehicle[fields[index]] = row[index];
      vehicle.row = row;
      if (name !== vehicle.name || plate !== vehicle.plate) {
        vehicle.label = vehicle.name ?? vehicle.address;
        vehicle.words = folded(`${vehicle.label} ${vehicle.plate.replaceAll(" ", "")} ${vehicle.address}`);
        this.#sorted = null;
      }
      vehicle.x = vehicle.lat === null ? NaN : mercatorX(vehicle.lon);
      vehicle.y = vehicle.lat === null ? NaN : mercatorY(vehicle.lat);
      const newFix = vehicle.fix_ts !== fix_ts;
      if (newFix) {
        if (Number.isNaN(x)) vehicle.trail.length = 0;
        else if (vehicle.trail.push(x, y) > 2 * TRAIL_POINTS) vehicle.trail.splice(0, 2);
      }
      const moved = newFix ? Math.hypot(vehicle.x - x, vehicle.y - y) > 1e-6 : vehicle.status === "moving";
      vehicle.status = statusOf(vehicle, moved);
    }
  }

  /** Sorted again only when a name changes: comparing names is slow. */
  byName() {
    return (this.#sorted ??= [...this.vehicles.values()].sort((a, b) => collator.compare(a.label, b.label)));
  }

  /** @param {number | null} id */
  withId(id) {
    return id === null ? undefined : this.byName().find((vehicle) => vehicle.id === id);
  }

  /** @param {Vehicle} vehicle */
  wiring(vehicle) {
    return this.profiles[vehicle.profile ?? ""] ?? PLAIN_WIRING;
  }
}
