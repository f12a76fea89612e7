// Filters and sorts the vehicles for the fleet list.
import { folded } from "../lib/format.js";
import { metresBetween } from "../lib/geo.js";
import { STATUS_NAMES } from "./vehicle.js";

/** @import {Vehicle} from "./vehicle.js" */
/** @typedef {{search: string, status: string, group: string, sort: string, near: number[]}} Choice */
/** @typedef {{vehicle: number, drive_s: number | null, distance_m: number, old: boolean, route: L.LatLngTuple[] | null}} Drive */

const UNROUTED = 1e7; // This exceeds any drive's seconds, so vehicles with no route sort last.
const RANKS = Object.fromEntries(Object.keys(STATUS_NAMES).map((status, rank) => [status, rank]));

/** Returns the straight-line distance, or Infinity if either position is unknown.
 * @param {Vehicle} vehicle @param {number[]} place */
export function metresFrom(vehicle, [lat, lon]) {
  const known = vehicle.lat !== null && vehicle.lon !== null && lon !== undefined;
  return known ? metresBetween(lat, lon, vehicle.lat ?? 0, vehicle.lon ?? 0) : Infinity;
}

/** @type {Record<string, (vehicle: Vehicle, near: number[], drives: Map<number, Drive>) => number>} */
const SORT_KEYS = {
  status: (vehicle) => (vehicle.alarm ? -1 : RANKS[vehicle.status]),
  speed: (vehicle) => (vehicle.status === "moving" ? -(vehicle.speed_kmh ?? 0) : 1),
  heard: (vehicle) => vehicle.heard_ts ?? Infinity,
  near: (vehicle, near, drives) => drives.get(vehicle.id ?? NaN)?.drive_s ?? UNROUTED + metresFrom(vehicle, near),
};

/** Returns the list's rows, and a count for each status. The counts apply every filter except the status filter.
 * @param {Vehicle[]} byName @param {Choice} choice @param {Map<number, Drive>} drives */
export function choose(byName, choice, drives) {
  const words = folded(choice.search)
    .replace(/\b(?:0x)?([0-9a-f]{8})h?\b/g, "$1")
    .split(" ")
    .filter(Boolean);
  /** @type {Record<string, number>} */
  const counts = { "": 0 };
  /** @type {Vehicle[]} */
  let rows = [];
  for (const vehicle of byName) {
    if (choice.group && String(vehicle.group) !== choice.group) continue;
    if (words.length && !words.every((word) => vehicle.words.includes(word))) continue;
    counts[""]++;
    counts[vehicle.status] = (counts[vehicle.status] ?? 0) + 1;
    if (!choice.status || choice.status === vehicle.status) rows.push(vehicle);
  }
  if (Object.hasOwn(SORT_KEYS, choice.sort)) {
    const keyed = rows.map((vehicle) => ({ vehicle, key: SORT_KEYS[choice.sort](vehicle, choice.near, drives) }));
    rows = keyed.sort((a, b) => a.key - b.key || 0).map((each) => each.vehicle);
  }
  return { rows, counts };
}
