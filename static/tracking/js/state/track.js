// A vehicle's recorded track, which gives the vehicle's position and state at any moment of a replay.
import { mercatorX, mercatorY, metresBetween } from "../lib/geo.js";
import { MOVING_KMH } from "./vehicle.js";

/** @import {Wiring} from "./fleet.js" */
/** @import {Mark} from "./vehicle.js" */
/** @import {Alert} from "./alerts.js" */
/**
 * @typedef {{ts: number, lat: number, lon: number, speed_kmh: number | null, azimuth_deg: number | null,
 *   altitude_m: number | null, lines: number | null, rss_dbm: number | null, radio_down: boolean, gap: boolean,
 *   way?: L.LatLngTuple[]}} Point `way` is the path along roads from the previous fix
 */

/** Returns the index of the last point at or before a time, or -1. @param {Point[]} points @param {number} at */
function indexAt(points, at) {
  let [low, high] = [0, points.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (points[middle].ts <= at) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Returns the position at a share of a line's length. @param {L.LatLngTuple[]} line @param {number} share */
function along(line, share) {
  const steps = line.slice(1).map(([lat, lon], n) => metresBetween(line[n][0], line[n][1], lat, lon));
  let left = share * steps.reduce((sum, step) => sum + step);
  let n = 0;
  while (n < steps.length - 1 && left > steps[n]) left -= steps[n++];
  return [0, 1].map(
    (axis) => (line[n][axis] ?? 0) + ((line[n + 1][axis] ?? 0) - (line[n][axis] ?? 0)) * (left / steps[n] || 0),
  );
}

export class Track {
  /** @param {number} id @param {any} data the response of the API's track route */
  constructor(id, data) {
    /** @type {Point[]} */
    const points = data.points.map((/** @type {any[]} */ row) =>
      Object.fromEntries(row.map((v, i) => [data.fields[i], v])),
    );
    for (const [index, way] of data.roads ?? []) points[index].way = way;
    /** @type {string} */
    this.roadsProblem = data.roads_problem ?? "";
    this.id = id;
    /** @type {string} */
    this.name = data.name;
    /** Each device's wiring, the oldest first. @type {(Wiring & {from_ts: number})[]} */
    this.wirings = data.wirings?.length ? data.wirings : [data.wiring];
    /** The periods in which each input was on. @type {{name: string, on: number[][]}[]} */
    this.namedInputs = data.inputs;
    /** @type {boolean} */
    this.simplified = data.simplified;
    /** @type {{from_ts: number, to_ts: number, distance_m: number}[]} */
    this.trips = data.trips;
    /** @type {{from_ts: number, to_ts: number, lat: number, lon: number, place: string | null,
     *   began_before: boolean}[]} */
    this.stops = data.stops ?? [];
    /** The last fix before the period. @type {Point | undefined} */
    this.before = data.before ?? undefined;
    /** The periods in which the vehicle's place is unknown. @type {{from_ts: number, to_ts: number}[]} */
    this.unknown = data.unknown ?? [];
    /** The periods that private trips hide from this user. @type {{from_ts: number, to_ts: number}[]} */
    this.hidden = data.private ?? [];
    /** @type {Alert[]} */
    this.alerts = data.alerts;
    this.fixes = points.filter((point) => point.lat !== null);
    // RSS and NMEA reports do not carry every field, so each quantity has its own series.
    this.motions = this.fixes.filter((point) => point.speed_kmh !== null);
    this.inputs = points.filter((point) => point.lines !== null);
  }

  /** Returns whether any moment from `start` to `end` is hidden. @param {number} start @param {number} end */
  isPrivate(start, end) {
    return this.hidden.some((period) => period.from_ts <= end && start < period.to_ts);
  }

  /** @param {number} at @returns {Wiring} */
  wiringAt(at) {
    return this.wirings.findLast((wiring) => wiring.from_ts <= at) ?? this.wirings[0];
  }

  /** Returns what is known at a time: the last fix, motion and inputs, and the mark to draw. In a stop with no recent
   * fix, `parked` is that stop. While the vehicle is lost, `lost` is that period, and the mark is a silent one
   * at its last fix.
   * @param {number} at
   * @returns {{fix?: Point, motion?: Point, inputs?: Point, mark: Mark | null, parked?: Track["stops"][0],
   *   lost?: Track["unknown"][0]}} */
  at(at) {
    const reported = this.#reportedAt(at);
    const covers = (/** @type {{from_ts: number, to_ts: number}} */ each) => each.from_ts <= at && at < each.to_ts;
    if (reported.mark && reported.mark.status !== "quiet") return reported;
    const lost = this.unknown.find(covers);
    const parked = this.stops.find(covers);
    if (!lost && !parked) return reported;
    const fix = reported.fix ?? (this.isPrivate(0, at) ? undefined : this.before);
    const spot = parked ?? fix;
    if (!spot) return { lost, mark: null };
    const [x, y] = [mercatorX(spot.lon), mercatorY(spot.lat)];
    /** @type {Mark} */
    const mark = { label: this.name, status: parked ? "stopped" : "quiet", x, y, azimuth_deg: null };
    return { fix, parked, lost, mark };
  }

  /** Returns what was last reported by a time. Only the mark is interpolated towards the next fix, and never across a
   * gap.
   * @param {number} at */
  #reportedAt(at) {
    const index = indexAt(this.fixes, at);
    const fix = this.fixes[index];
    const next = this.fixes[index + 1];
    const [motion, inputs] = [this.motions, this.inputs].map((series) => series[indexAt(series, at)]);
    if (!fix) return { fix, motion, inputs, mark: null };
    // A fix from before a private trip says nothing of where the vehicle was during it, or after it.
    if (this.isPrivate(fix.ts, at)) return { fix: undefined, motion: undefined, inputs: undefined, mark: null };
    const known = next ? !next.gap && !this.isPrivate(fix.ts, next.ts) : at - fix.ts < 65;
    const share = known && next ? (at - fix.ts) / (next.ts - fix.ts) : 0;
    const [lat, lon] = share
      ? along(
          next.way ?? [
            [fix.lat, fix.lon],
            [next.lat, next.lon],
          ],
          share,
        )
      : [fix.lat, fix.lon];
    /** @type {Mark} */
    const mark = {
      label: this.name,
      status: !known && at > fix.ts ? "quiet" : (motion?.speed_kmh ?? 0) >= MOVING_KMH ? "moving" : "stopped",
      x: mercatorX(lon),
      y: mercatorY(lat),
      azimuth_deg: motion?.azimuth_deg ?? null,
    };
    return { fix, motion, inputs, mark };
  }
}
