// The coverage page, which draws radio signal in hexagonal cells and reloads the cells in view as the map moves.
import { byId, el, setFacts, setText } from "../lib/dom.js";
import { amount, midnight } from "../lib/format.js";
import { asked, gettext, remember } from "../lib/page.js";
import { createMap, fit } from "../map/base-map.js";
import { explainOverlays } from "../map/overlay-popup.js";
import { addOverlays, mast } from "../map/overlays.js";
import { api, items } from "../net/api.js";
import { DEAD, resolutionAt, scaleFor } from "../state/coverage.js";
import { askedTime, PeriodFields } from "../ui/period-fields.js";
import { showError } from "../ui/toast.js";

/** @import {Cell} from "../state/coverage.js" */

const NAMES = ["show", "base"];
const USUAL_DAYS = 30;
const value = (/** @type {string} */ id) => byId(id, HTMLInputElement).value;
const { map, switcher, placed } = createMap({ inUrl: true });
const cells = L.featureGroup().addTo(map);
/** @type {any[]} */
let bases = [];
let loads = 0;
const reload = () => load().catch(showError);
const period = new PeriodFields(...askedPeriod(), reload, true);

/** Returns the URL's period, which may also be given as the days `first` and `last`. @returns {[number, number]} */
function askedPeriod() {
  const usual = asked.has("view") || asked.has("to") ? -Infinity : midnight(Date.now() / 1000, -USUAL_DAYS);
  const first = asked.has("first") || asked.has("last") ? (askedTime("first") ?? -Infinity) : usual;
  const last = askedTime("last");
  remember({ first: null, last: null });
  return [askedTime("from") ?? first, askedTime("to") ?? (last === null ? Infinity : last && midnight(last, 1))];
}

/** @param {Record<string, string>} more */
function query(more = {}) {
  return new URLSearchParams({
    ...period.query,
    ...(value("base") ? { base: value("base") } : {}),
    ...more,
  });
}

/** @param {Cell} cell */
function describe(cell) {
  setFacts(byId("cell"), [
    [gettext("Signal"), amount(cell.rss_dbm, "dBm")],
    [gettext("Data quality"), amount(cell.dq, gettext("of 31"))],
    [gettext("Best base station"), bases.find((base) => base.address === cell.base)?.name || (cell.base ?? "–")],
    [gettext("Samples"), amount(cell.samples)],
    [gettext("With no signal"), amount(cell.no_signal)],
  ]);
}

/** @param {string} colour @param {string} meaning @param {boolean} [outlined] */
function keyRow(colour, meaning, outlined = false) {
  const swatch = el("span", { className: "swatch" });
  Object.assign(swatch.style, { background: colour, border: outlined ? "2px solid #e0262d" : "" });
  return el("li", {}, swatch, meaning);
}

async function load() {
  const mine = ++loads;
  const scale = scaleFor(value("show"), bases);
  remember(Object.fromEntries(NAMES.map((name) => [name, value(name)])));
  byId("export").hidden = Boolean(period.problem);
  if (period.problem) {
    cells.clearLayers();
    for (const id of ["summary", "cell"]) byId(id).replaceChildren();
    return;
  }
  byId("export", HTMLAnchorElement).href = `/api/v1/coverage?${query()}`;
  const dead = [keyRow("none", gettext("Sometimes no signal"), true), keyRow(DEAD, gettext("Mostly no signal"), true)];
  byId("key").replaceChildren(...scale.key.map(([colour, meaning]) => keyRow(colour, meaning)), ...dead);
  const bbox = map
    .getBounds()
    .pad(0.2)
    .toBBoxString()
    .split(",")
    .map((edge) => Number(edge).toFixed(4))
    .join();
  const { features } = await api(`/coverage?${query({ bbox, resolution: String(resolutionAt(map.getZoom())) })}`);
  if (mine !== loads) return; // A newer request has replaced this request.
  /** @param {any} feature */
  const style = ({ properties: cell }) => {
    const fillColor = 2 * cell.no_signal > cell.samples ? DEAD : (scale.colour(cell) ?? "transparent");
    return { fillColor, fillOpacity: 0.75, stroke: cell.no_signal > 0, color: "#e0262d", weight: 2 };
  };
  features.sort((/** @type {any} */ a, /** @type {any} */ b) => a.properties.no_signal - b.properties.no_signal);
  const drawn = L.geoJSON(features, { style });
  cells.clearLayers().addLayer(drawn);
  // The cell in the middle is described, so that a keyboard user can choose a cell by panning the map.
  const away = (/** @type {any} */ cell) => map.distance(cell.getBounds().getCenter(), map.getCenter());
  /** @type {any[]} */
  const [middle] = drawn
    .getLayers()
    .map((cell) => [away(cell), cell])
    .sort(([a], [b]) => Number(a) - Number(b));
  if (middle) describe(middle[1].feature.properties);
  const counts = {
    cells: amount(features.length),
    dead: amount(features.filter((/** @type {any} */ f) => f.properties.no_signal).length),
  };
  const none = gettext("No measurements here in this period. They come from modems that send REC or RSS.");
  setText(
    byId("summary"),
    features.length ? gettext("Cells in view: {cells}. With dead places: {dead}.", counts) : none,
  );
}

async function start() {
  for (const name of NAMES) if (asked.has(name)) byId(name, HTMLInputElement).value = asked.get(name) ?? "";
  bases = await items("/bases");
  for (const base of bases) if (base.lat !== null && base.lon !== null) mast(base).addTo(map);
  if (!placed && !period.problem) fit(map, L.geoJSON(await api(`/coverage?${query({ resolution: "7" })}`)).getBounds());
  map.on("moveend", reload);
  for (const name of NAMES) byId(name).onchange = reload;
  await load();
}

cells.on("mouseover click", (event) =>
  describe(event.propagatedFrom.feature?.properties ?? event.sourceTarget.feature.properties),
);
map.on("click", ({ latlng }) => explainOverlays(map, latlng, { areas: false }));
addOverlays(map, switcher).catch(showError);
start().catch(showError);
