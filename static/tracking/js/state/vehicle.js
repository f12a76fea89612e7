// A vehicle in the live console: its newest row from the websocket, and the status, label and trail derived from rows.
import { folded } from "../lib/format.js";
import { mercatorX, mercatorY } from "../lib/geo.js";
import { gettext } from "../lib/page.js";

/** @import {Status} from "../lib/sprites.js" */
/**
 * The values that the map needs to draw a marker. `x` and `y` are Web Mercator coordinates from 0 to 1.
 * @typedef {{label: string, status: Status, x: number, y: number, azimuth_deg: number | null, trail?: number[], alarm?: boolean}} Mark
 */
/**
 * The extra values that a phone or a cellular tracker may report.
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

/** The name of each status, with the worst status first. @type {Record<Status, string>} */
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
// A vehicle that reports no speed counts as moving if its fixes are further apart than this share of the world's width.
const STILL = 1e-6; // about 25 m in central Europe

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
  const isMoving = vehicle.speed_kmh === null ? moved : vehicle.speed_kmh >= MOVING_KMH;
  return isMoving ? "moving" : "stopped";
}

class Tracked {
  /** @type {any[]} */
  row = [];
  label = "";
  /** The text that a search looks in. */
  words = "";
  /** @type {Status} */
  status = "unheard";
  x = NaN;
  y = NaN;
  /** The earlier positions as [x, y, x, y, ...], oldest first. @type {number[]} */
  trail = [];
  alarm = false;

  /** Applies a new row, and returns whether the name or the plate has changed. @this {Vehicle} @param {any[]} row */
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

/** Returns a factory of vehicles whose fields are getters on their row. An update then stores one reference, instead
 * of copying two dozen fields.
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
