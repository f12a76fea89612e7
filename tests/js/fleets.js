// Fleets for tests, made from frames like the websocket's.
import "./page-stand-in.js";
import { Fleet } from "../../static/tracking/js/state/fleet.js";

const PARKED = {
  address: "690F8011",
  id: 1,
  name: "Truck",
  plate: "",
  group: null,
  profile: null,
  lat: 49.5,
  lon: 16,
  speed_kmh: 0,
  gps: "ok",
  radio: "ok",
  fix_ts: 1000,
  heard_ts: 1000,
  known_inputs: null,
};

/** Returns the row of a parked truck, but for these fields. */
export const row = (fields = {}) => Object.values({ ...PARKED, ...fields });

/** Returns a snapshot's last frame. */
export const frame = (rows, more = {}) => ({
  fields: Object.keys(PARKED),
  rows,
  last: true,
  groups: {},
  profiles: {},
  ...more,
});

/** Returns a fleet whose vehicles have the ids 1, 2, … and addresses to match, unless their fields say otherwise. */
export function fleetOf(...vehicles) {
  const fleet = new Fleet();
  fleet.snapshot(frame(vehicles.map((fields, n) => row({ id: n + 1, address: `690F801${n + 1}`, ...fields }))));
  return fleet;
}

export const labels = (vehicles) => vehicles.map((vehicle) => vehicle.label);
