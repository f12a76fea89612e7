// Draws roads coloured by the time since they were last treated. Each state also has its own line pattern.
import { el } from "../lib/dom.js";
import { ago, distance, moment, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";

/**
 * @typedef {{geometry: {coordinates: number[][]}, properties: {name: string | null, length_m: number, last_at: string | null,
 *   vehicle: number | null, vehicle_name: string | null, passes: number, matched: boolean, limit_h: number}}} Stretch
 */

const DUE_SOON = 0.75; // A road is due soon once this share of its time limit has passed.
const CLICK_PX = 9;
/** The states of a road, in the order in which they are drawn. */
export const STATES = {
  untreated: { name: gettext("Untreated"), color: "#d0341f", weight: 3, dashArray: "1 6" },
  unmatched: { name: gettext("Off the map's roads"), color: "#7b8692", weight: 2, dashArray: "6 4" },
  overdue: { name: gettext("Overdue"), color: "#d0341f", weight: 5, dashArray: "" },
  soon: { name: gettext("Due soon"), color: "#e6a002", weight: 4, dashArray: "10 7" },
  fresh: { name: gettext("Treated"), color: "#1a9850", weight: 3.5, dashArray: "" },
};

/** @param {Stretch["properties"]} road @param {number} now @returns {keyof typeof STATES} */
function stateOf({ last_at, matched, limit_h }, now) {
  if (!last_at || !matched) return matched ? "untreated" : "unmatched";
  const share = (now - seconds(last_at)) / 3600 / limit_h;
  return share > 1 ? "overdue" : share > DUE_SOON ? "soon" : "fresh";
}

export class TreatedLayer {
  /** @type {Stretch[]} */
  #stretches = [];
  #map;
  #now;
  #lines;

  /** @param {L.Map} map @param {() => number} now */
  constructor(map, now) {
    this.#map = map;
    this.#now = now;
    Object.assign(map.createPane("treated").style, { zIndex: 380, pointerEvents: "none" });
    const renderer = L.canvas({ pane: "treated" });
    this.#lines = Object.entries(STATES).map(([state, style]) => ({
      state,
      line: L.polyline([], { ...style, renderer, interactive: false }).addTo(map),
    }));
  }

  /** Draws the stretches, by default the previous ones again, and returns the metres in each state.
   * @param {Stretch[]} stretches @returns {Record<string, number>} */
  show(stretches = this.#stretches) {
    this.#stretches = stretches;
    const now = this.#now();
    const states = stretches.map(({ properties }) => stateOf(properties, now));
    return Object.fromEntries(
      this.#lines.map(({ state, line }) => {
        const own = stretches.filter((_, n) => states[n] === state);
        line.setLatLngs(own.map(({ geometry }) => geometry.coordinates.map(([lon, lat]) => L.latLng(lat, lon))));
        return [state, own.reduce((metres, { properties }) => metres + properties.length_m, 0)];
      }),
    );
  }

  /** Opens a pop-up that says who treated the clicked road, and when. @param {L.LatLng} clicked */
  explain(clicked) {
    const project = (/** @type {number[]} */ [lon, lat]) => this.#map.project([lat, lon]);
    const point = this.#map.project(clicked);
    const pixels = (/** @type {Stretch} */ { geometry }) => {
      const line = geometry.coordinates.map(project);
      return Math.min(...line.slice(1).map((end, n) => L.LineUtil.pointToSegmentDistance(point, line[n], end)));
    };
    const [nearest] = this.#stretches.map((stretch) => ({ stretch, px: pixels(stretch) })).sort((a, b) => a.px - b.px);
    if (nearest?.px <= CLICK_PX) this.#map.openPopup(this.#describe(nearest.stretch.properties), clicked);
  }

  /** @param {Stretch["properties"]} road */
  #describe(road) {
    const now = this.#now();
    const at = seconds(road.last_at ?? "");
    const title = el("strong", {}, road.name ?? (road.matched ? gettext("Unnamed road") : STATES.unmatched.name));
    const limit = gettext("limit {hours} h", { hours: road.limit_h });
    const state = [road.matched && STATES[stateOf(road, now)].name, road.matched && limit, distance(road.length_m)];
    const lines = [title, el("span", {}, state.filter(Boolean).join(" · "))];
    if (road.last_at) {
      const replay = el("a", { href: `/history?vehicles=${road.vehicle}&at=${at}` }, road.vehicle_name ?? "");
      lines.push(
        el("span", {}, replay, `, ${ago(at, now)}`),
        el("small", {}, `${moment(at)} · ${gettext("Passes: {count}", { count: road.passes })}`),
      );
    }
    return el("div", { className: "road-popup" }, ...lines);
  }
}
