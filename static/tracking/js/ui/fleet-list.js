// The console's fleet list. Only the rows in view exist in the DOM, so ten thousand vehicles cost no more than twenty.
import { byId, el, setText } from "../lib/dom.js";
import { ago, amount, distance, duration } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { STATUS_NAMES } from "../state/vehicle.js";
import { metresFrom } from "../state/selection.js";
import { drawGlyph, newGlyph } from "./glyph.js";

/** @import {Vehicle} from "../state/vehicle.js" */
/** @import {Drive} from "../state/selection.js" */

const ROW_PX = 46;

export class FleetList {
  /** @type {Vehicle[]} */
  rows = [];
  /** @type {Vehicle | null} */
  selected = null;
  /** The place that distances are measured to, as [lat, lon], or empty. @type {number[]} */
  near = [];
  /** The drives to that place, by vehicle id. @type {Map<number, Drive>} */
  drives = new Map();
  #list = byId("list");
  #spacer = el("div", { role: "presentation" });
  #now;
  #pick;

  /** @param {() => number} now @param {(vehicle: Vehicle) => void} pick */
  constructor(now, pick) {
    this.#now = now;
    this.#pick = pick;
    this.#list.append(this.#spacer);
    this.#list.addEventListener("scroll", () => this.render());
    new ResizeObserver(() => this.render()).observe(this.#list);
  }

  /** Moves the selection by `step` rows. @param {number} step */
  move(step) {
    const from = this.selected ? this.rows.indexOf(this.selected) : -1;
    const vehicle = this.rows[Math.max(0, Math.min(this.rows.length - 1, from + step))];
    if (vehicle) this.#pick(vehicle);
  }

  /** Scrolls the selected row into view. */
  reveal() {
    const list = this.#list;
    const top = this.selected ? this.rows.indexOf(this.selected) * ROW_PX : -1;
    if (top >= 0) list.scrollTop = Math.max(top + ROW_PX - list.clientHeight, Math.min(top, list.scrollTop));
  }

  render() {
    const list = this.#list;
    const pool = this.#spacer.children;
    const first = Math.min(this.rows.length, Math.floor(list.scrollTop / ROW_PX));
    const visible = this.rows.slice(first, first + Math.ceil(list.clientHeight / ROW_PX) + 1);
    this.#spacer.style.height = `${this.rows.length * ROW_PX}px`;
    while (pool.length > visible.length) pool[pool.length - 1].remove();
    while (pool.length < visible.length) {
      const cells = ["name", "figure", "hint", "hint figure"].map((className) => el("span", { className }));
      this.#spacer.append(el("div", { className: "vehicle", role: "option" }, newGlyph(), ...cells));
    }
    visible.forEach((vehicle, index) => this.#fill(/** @type {HTMLElement} */ (pool[index]), vehicle, first + index));
    const active = this.selected && visible.includes(this.selected);
    if (active) list.setAttribute("aria-activedescendant", `row-${this.selected?.address}`);
    else list.removeAttribute("aria-activedescendant");
    list.role = visible.length ? "listbox" : "group";
  }

  /** @param {HTMLElement} row @param {Vehicle} vehicle @param {number} index */
  #fill(row, vehicle, index) {
    const [glyph, name, figure, status, heard] = row.children;
    const away = metresFrom(vehicle, this.near);
    Object.assign(row, {
      id: `row-${vehicle.address}`,
      ariaSelected: String(vehicle === this.selected),
      ariaPosInSet: String(index + 1),
      ariaSetSize: String(this.rows.length),
      onclick: () => this.#pick(vehicle),
    });
    row.classList.toggle("alarm", !!vehicle.alarm);
    row.style.top = `${index * ROW_PX}px`;
    drawGlyph(/** @type {HTMLCanvasElement} */ (glyph), vehicle.status, vehicle.azimuth_deg);
    setText(name, vehicle.label);
    const drive = this.drives.get(vehicle.id ?? NaN);
    const isOld = away < Infinity && (drive?.old || vehicle.gps !== "ok" || vehicle.radio !== "ok");
    let shown = vehicle.status === "moving" ? amount(vehicle.speed_kmh, "km/h") : "";
    if (drive?.drive_s != null)
      shown = `${duration(Math.max(100, drive.drive_s + 30))} · ${distance(drive.distance_m)}`;
    else if (away < Infinity)
      shown = this.drives.size ? gettext("{distance} straight", { distance: distance(away) }) : distance(away);
    setText(figure, shown);
    heard.classList.toggle("old", isOld);
    setText(status, STATUS_NAMES[vehicle.status]);
    status.className = `hint ${vehicle.status}`;
    if (isOld) setText(heard, gettext("position {age} old", { age: duration(this.#now() - (vehicle.fix_ts ?? 0)) }));
    else setText(heard, vehicle.heard_ts === null ? "" : ago(vehicle.heard_ts, this.#now()));
  }
}
