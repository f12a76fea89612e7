// The console's panel for the selected vehicle: its values with their units and ages, and the actions on it.
import { byId, setFacts, setText } from "../lib/dom.js";
import { ago, amount, position, recent } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { api, items } from "../net/api.js";
import { PlaceName } from "../net/places.js";
import { STATUS_NAMES, kindOf } from "../state/vehicle.js";
import { showLamps } from "./glyph.js";
import { showError } from "./toast.js";

/** @import {Fleet} from "../state/fleet.js" */
/** @import {Extras, Vehicle} from "../state/vehicle.js" */

/** @type {Record<string, string>} */
const FIXES = {
  plain: gettext("Plain"),
  differential: gettext("Differential"),
  unspecified: gettext("Correction unknown"),
};
/** @type {Record<string, string>} */
const GPS = { no_fix: gettext("No fix"), lost: gettext("GPS lost") };

/** Lists the extra values that a tracker has reported. @param {Extras} extras @returns {[string, string][]} */
function trackerFacts({ accuracy_m, satellites, battery_pct, supply_v, odometer_m, driver_key }) {
  /** @type {[string, string | false][]} */
  const facts = [
    [gettext("Accuracy"), accuracy_m !== undefined && `± ${amount(accuracy_m, "m")}`],
    [gettext("Satellites"), satellites !== undefined && amount(satellites)],
    [gettext("Battery"), battery_pct !== undefined && amount(battery_pct, "%")],
    [gettext("Supply"), supply_v !== undefined && amount(supply_v, "V", 1)],
    [gettext("Tracker's odometer"), odometer_m !== undefined && amount(odometer_m / 1000, "km")],
    [gettext("Driver's key"), driver_key ?? false],
  ];
  return facts.flatMap(([name, text]) => (text ? [[name, text]] : []));
}

/** Returns an element, or a detached stand-in if the page leaves the element out for this user's role.
 * @param {string} id */
const optional = (id) => /** @type {any} */ (document.getElementById(id) ?? document.createElement("div"));

export class Details {
  /** @type {Vehicle | null} */
  #vehicle = null;
  #shelved = false;
  #place = new PlaceName();
  /** @type {Record<string, string>} */
  #baseNames = {};

  constructor() {
    const post = (/** @type {string} */ path, /** @type {object} */ body) => api(path, body).catch(showError);
    optional("shelve").onsubmit = (/** @type {Event} */ event) => {
      event.preventDefault();
      post(`/vehicles/${this.#vehicle?.id}/shelve`, {
        for_s: this.#shelved ? 0 : Number(optional("shelve-for").value),
      });
    };
    optional("service").onclick = () =>
      post(`/vehicles/${this.#vehicle?.id}/service`, { in_service: !this.#vehicle?.in_service });
    optional("assign").onsubmit = async (/** @type {Event} */ event) => {
      event.preventDefault();
      const name = new FormData(optional("assign")).get("name");
      if (!(await post("/radios/unmapped", { name, address: this.#vehicle?.address }))) return;
      optional("assign").reset();
      byId("details").focus();
    };
    items("/bases").then(
      (bases) => (this.#baseNames = Object.fromEntries(bases.map((b) => [b.address, b.name]))),
      () => {},
    );
  }

  /** @param {Vehicle | null} vehicle @param {Fleet} fleet @param {number} now */
  render(vehicle, fleet, now) {
    // A name that was typed for one radio must not be submitted for another.
    if (vehicle?.address !== this.#vehicle?.address) optional("assign").reset?.();
    this.#vehicle = vehicle;
    byId("details").hidden = !vehicle;
    if (!vehicle) return;
    this.#shelved = (vehicle.shelved_ts ?? 0) > now;
    const current = vehicle.gps === "ok" && vehicle.radio === "ok";
    const old = (/** @type {string} */ text) =>
      current || text === "–" ? text : gettext("{value} (old)", { value: text });
    const about = [
      vehicle.address,
      vehicle.plate,
      fleet.groups[vehicle.group ?? ""],
      !vehicle.in_service && gettext("Out of service"),
      this.#shelved && gettext("Shelved until {time}", { time: recent(vehicle.shelved_ts ?? 0) }),
    ];
    setText(byId("details-name"), vehicle.label);
    setText(byId("details-about"), about.filter(Boolean).join(" · "));
    const place = this.#place.of(vehicle.lat, vehicle.lon, vehicle);
    setText(byId("details-place"), place ? old(place) : "");
    setText(byId("details-speed"), old(amount(vehicle.speed_kmh, "km/h")));
    setText(byId("details-status"), STATUS_NAMES[vehicle.status]);
    byId("details-status").className = vehicle.status;
    const azimuth = vehicle.azimuth_deg === null ? "–" : `${Math.round(vehicle.azimuth_deg)}°`;
    byId("compass").ariaLabel = `${gettext("Azimuth")} ${azimuth}`;
    byId("needle").setAttribute(
      "transform",
      vehicle.azimuth_deg === null ? "scale(0)" : `rotate(${vehicle.azimuth_deg})`,
    );
    showLamps(
      byId("lamps"),
      fleet.wiring(vehicle),
      vehicle.inputs === null ? null : vehicle.inputs | (Number(vehicle.rts) << 8),
    );
    const timed = (/** @type {number | null} */ at) => (at === null ? ago(at, now) : `${ago(at, now)} (${recent(at)})`);
    setFacts(byId("facts"), [
      [gettext("Last heard"), timed(vehicle.heard_ts)],
      [gettext("Last fix"), timed(vehicle.fix_ts)],
      [gettext("Position"), old(position(vehicle.lat, vehicle.lon))],
      [gettext("Azimuth"), azimuth],
      [gettext("Altitude"), amount(vehicle.altitude_m, "m", 1)],
      ...(kindOf(vehicle) === "radio" ? this.#radioFacts(vehicle) : trackerFacts(vehicle.extras)),
    ]);
    this.#showActions(vehicle);
  }

  /** @param {Vehicle} vehicle @returns {[string, string][]} */
  #radioFacts(vehicle) {
    const quality = vehicle.dq === null ? "" : " · DQ " + amount(vehicle.dq, gettext("of 31"));
    return [
      [gettext("Fix"), GPS[vehicle.gps ?? ""] ?? FIXES[vehicle.fix ?? ""] ?? "–"],
      [
        gettext("Power"),
        vehicle.on_battery === null ? "–" : vehicle.on_battery ? gettext("Battery") : gettext("Main supply"),
      ],
      [gettext("Signal"), amount(vehicle.rss_dbm, "dBm") + quality],
      [gettext("Base station"), this.#baseNames[vehicle.base ?? ""] || (vehicle.base ?? "–")],
    ];
  }

  /** @param {Vehicle} vehicle */
  #showActions(vehicle) {
    for (const part of byId("details").querySelectorAll(".mapped")) part.toggleAttribute("hidden", vehicle.id === null);
    optional("assign").hidden = vehicle.id !== null;
    optional("to-history").href = "/history?vehicles=" + vehicle.id;
    optional("to-office").href = "/vehicles/" + vehicle.id;
    optional("to-edit").href = "/admin/vehicles/" + vehicle.id;
    optional("shelve-for").hidden = this.#shelved;
    setText(optional("shelve-button"), this.#shelved ? gettext("Unshelve alerts") : gettext("Shelve alerts"));
    setText(optional("service"), vehicle.in_service ? gettext("Out of service") : gettext("Return to service"));
  }
}
