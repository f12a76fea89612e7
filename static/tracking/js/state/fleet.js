// The browser's copy of the fleet, built from the websocket's snapshot and updates.
import { page } from "../lib/page.js";
import { kindOf, vehicleMaker } from "./vehicle.js";

/** @import {Vehicle} from "./vehicle.js" */
/** @typedef {{names: string[], inverted: number}} Wiring */

/** @type {Wiring} */
export const PLAIN_WIRING = { names: ["DI0", "DI1", "DI2", "DI3", "DI4", "DI5", "DI6", "DI7", "RTS"], inverted: 0 };
const collator = new Intl.Collator(page.language, { numeric: true });

export class Fleet {
  /** @type {Map<string, Vehicle>} by address */
  vehicles = new Map();
  /** @type {Record<string, string>} */
  groups = {};
  /** @type {Record<string, Wiring>} */
  profiles = {};
  loaded = false;
  #fields = "";
  #newVehicle = vehicleMaker([]);
  /** @type {any[][]} */
  #snapshot = [];
  /** @type {Vehicle[] | null} */
  #sorted = null;

  /** Discards a partly received snapshot, because a new connection sends a new snapshot. */
  restart() {
    this.#snapshot = [];
  }

  /** Collects one frame of a snapshot, and replaces the fleet when the last frame arrives.
   * @param {{fields: string[], rows: any[][], last: boolean, groups: any, profiles: any}} frame */
  snapshot(frame) {
    this.#snapshot.push(...frame.rows);
    if (!frame.last) return;
    // The fields can change while a page is open, if the server is upgraded.
    if (String(frame.fields) !== this.#fields) {
      this.#fields = String(frame.fields);
      this.#newVehicle = vehicleMaker(frame.fields);
      this.vehicles.clear();
    }
    const present = new Set(this.#snapshot.map((row) => row[0]));
    for (const address of this.vehicles.keys()) if (!present.has(address)) this.vehicles.delete(address);
    Object.assign(this, { groups: frame.groups, profiles: frame.profiles, loaded: true });
    this.#sorted = null;
    this.update(this.#snapshot.splice(0));
  }

  /** @param {any[][]} rows each row begins with the radio's address */
  update(rows) {
    for (const row of rows) {
      let vehicle = this.vehicles.get(row[0]);
      if (!vehicle) {
        vehicle = this.#newVehicle();
        this.vehicles.set(row[0], vehicle);
      }
      if (vehicle.take(row)) this.#sorted = null;
    }
  }

  /** Returns the vehicles sorted by name. The order is cached until a name changes, since comparing names is slow. */
  byName() {
    return (this.#sorted ??= [...this.vehicles.values()].sort((a, b) => collator.compare(a.label, b.label)));
  }

  /** @param {number | null} id */
  withId(id) {
    return id === null ? undefined : this.byName().find((vehicle) => vehicle.id === id);
  }

  /** Returns the names of a vehicle's inputs. An input that a tracker has never reported gets an empty name.
   * @param {Vehicle} vehicle @returns {Wiring} */
  wiring(vehicle) {
    const plain = { ...PLAIN_WIRING, names: page.inputNames[kindOf(vehicle)] ?? PLAIN_WIRING.names };
    const { names, inverted } = this.profiles[vehicle.profile ?? ""] ?? plain;
    return { names: names.map((name, line) => (((vehicle.known_inputs ?? -1) >> line) & 1 ? name : "")), inverted };
  }
}
