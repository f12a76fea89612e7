// One vehicle: its newest row from the websocket, and what the map and the list make of that.
import { folded } from "../lib/format.js";
import { mercatorX, mercatorY } from "../lib/geo.js";
import { gettext } from "../lib/page.js";

/** @import {Status} from "../lib/sprites.js" */
/**
 * What the map needs to draw something.
 * @typedef {{label: string, status: Status, x: number, y: number, azimuth_deg: number | null, trail?: number[], alarm?: boolean}} Mark
 */
/**
 * What a phone or a cellular tracker has told besides.
 * @typedef {{battery_pct?: number, supply_v?: number, accuracy_m?: number, satellites?: number, odometer_m?: number,
 *   driver_key?: string}} Extras
 */
/**
 * @typedef {Tracked & {
 *   address: string, id: number | null, name: string | null, plate: string, group: number | null,
 *   profile: number | null, in_service: boolean, shelved_ts: number | null, lat: number | null, lon: number | null,
 *   speed_kmh: number | null, azimuth_deg: number | null, altitude_m: number | null, fix: string | null,
 *   inputs: number | null, rts: boolean | null, on_battery: boolean | null, gps: string | null, radio: string | null,
 *   base: string | null, rss_dbm: number | null, dq: number | null, fix_ts: number | null, heard_ts: number | null,
 *   extras: Extras, known_inputs: number | null,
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
export const MOVING_KMH = 3;
const TRAIL_POINTS = 8;
const STILL = 1e-6; // of the world's width: about 25 m in central Europe

/** @param {Vehicle} vehicle @returns {string} "radio", or the name of a kind of tracker */
export const kindOf = ({ address }) => (address.includes(":") ? address.split(":")[0] : "radio");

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

class Tracked {
  /** @type {any[]} */
  row = [];
  label = "";
  /** What a search looks in. */
  words = "";
  /** @type {Status} */
  status = "unheard";
  x = NaN;
  y = NaN;
  /** The earlier x and y in turn, oldest first. @type {number[]} */
  trail = [];
  alarm = false;

  /** Returns whether it was renamed. @this {Vehicle} @param {any[]} row */
  take(row) {
    const { name, plate, x, y, fix_ts, trail } = this;
    this.row = row;
    this.x = this.lon === null ? NaN : mercatorX(this.lon);
    this.y = this.lat === null ? NaN : mercatorY(this.lat);
    const newFix = this.fix_ts !== fix_ts;
    if (newFix && Number.isNaN(x)) trail.length = 0;
    else if (newFix && trail.push(x, y) > 2 * TRAIL_POINTS) {
      trail.shift();
      trail.shift();
    }
    const moved = newFix ? (this.x - x) ** 2 + (this.y - y) ** 2 > STILL ** 2 : this.status === "moving";
    this.status = statusOf(this, moved);
    if (name === this.name && plate === this.plate) return false;
    this.label = this.name ?? this.address;
    this.words = folded(`${this.label} ${this.plate.replaceAll(" ", "")} ${this.address}`);
    return true;
  }
}

/** Makes vehicles that read these fields from their row, so that an update stores one value and not two dozen.
 * @param {string[]} fields */
export function vehicleMaker(fields) {
  class WithFields extends Tracked {}
  fields.forEach((name, index) =>
    Object.defineProperty(WithFields.prototype, name, {
      get() {
        return this.row[index];
      },
    }),
  );
  return () => /** @type {Vehicle} */ (new WithFields());
}
