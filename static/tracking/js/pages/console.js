// The live console, which connects the websocket to the map, the fleet list, the alert tray and the details panel.
// Every update redraws the map. The panels cost more, so updates render them at most every 400 ms, and alerts at once.
import { byId, el, setText } from "../lib/dom.js";
import { position } from "../lib/format.js";
import { asked, gettext, page, remember } from "../lib/page.js";
import { createMap, fit } from "../map/base-map.js";
import { explainOverlays } from "../map/overlay-popup.js";
import { addOverlays } from "../map/overlays.js";
import { RoutesLayer } from "../map/routes-layer.js";
import { VehicleLayer } from "../map/vehicle-layer.js";
import { DriveTimes } from "../net/drive-times.js";
import { LiveSocket } from "../net/live.js";
import { PlaceName } from "../net/places.js";
import { Alerts } from "../state/alerts.js";
import { Fleet } from "../state/fleet.js";
import { choose } from "../state/selection.js";
import { Details } from "../ui/details.js";
import { Filters } from "../ui/filters.js";
import { FleetList } from "../ui/fleet-list.js";
import { labelOf, PlaceSearch } from "../ui/place-search.js";
import { showError } from "../ui/toast.js";
import { Tray } from "../ui/tray.js";
import { LiveStatus } from "../ui/live-status.js";
import { showRoadwork } from "./console-roadwork.js";

/** @import {Vehicle} from "../state/vehicle.js" */
/** @import {Alert} from "../state/alerts.js" */
/** @import {Drive} from "../state/selection.js" */
/** @import {Found} from "../ui/place-search.js" */

const PANELS_EVERY_MS = 400;
const ROUTES_SHOWN = 3; // The routes of this many top rows are drawn, besides the selected vehicle's.

const fleet = new Fleet();
const alerts = new Alerts();
const { map, switcher, placed } = createMap({ inUrl: true });
/** @type {VehicleLayer<Vehicle>} */
const layer = new VehicleLayer(map);
const list = new FleetList(
  () => live.now(),
  (vehicle) => select(vehicle, true),
);
const filters = new Filters(filtersChanged);
const details = new Details();
const tray = new Tray(goTo);
const liveStatus = new LiveStatus(goTo);
const routes = new RoutesLayer(map);
const drives = new DriveTimes(() => renderPanels());
const placeName = new PlaceName();
const placeSearch = new PlaceSearch(byId("search", HTMLInputElement), byId("places"), goToPlace);
const live = new LiveSocket("/ws/live", {
  restart: () => fleet.restart(),
  frame: receive,
  changed: () => renderPanels(),
});
/** @type {Vehicle | null} */
let selected = null;
/** @type {Found | null} */
let searched = null;
let following = asked.has("follow"); // whether the map stays centred on the selected vehicle
let framed = placed; // whether the map has been given its first view
let opened = false; // whether the first snapshot has arrived
let renderedAt = 0;

/** @param {any} frame */
function receive(frame) {
  if (frame.type === "update") fleet.update(frame.rows);
  if (frame.type === "snapshot") fleet.snapshot(frame);
  alerts.receive(frame);
  if (frame.type === "snapshot" && frame.last) resynchronised();
  if (frame.type !== "heartbeat") layer.redraw();
  if (following) centre();
  if (frame.type === "alert" || Math.abs(Date.now() - renderedAt) > PANELS_EVERY_MS) renderPanels();
}

/** Restores the selection after a snapshot. The first snapshot takes the selection from the URL. */
function resynchronised() {
  filters.showGroups(fleet.groups);
  if (opened) return select(fleet.vehicles.get(selected?.address ?? "") ?? null, false);
  opened = true;
  renderPanels();
  select(fleet.withId(Number(asked.get("vehicle"))) ?? fleet.vehicles.get(asked.get("radio") ?? "") ?? null, !placed);
}

function renderPanels() {
  const now = live.now();
  const all = fleet.byName();
  renderedAt = Date.now();
  const entries = alerts.entries(now);
  const critical = entries.filter(({ alert, loud }) => alert.severity === "critical" && (loud || !alert.cleared_at));
  const alarmed = new Set(critical.map(({ alert }) => alert.vehicle));
  for (const vehicle of all) vehicle.alarm = vehicle.id !== null && alarmed.has(vehicle.id);
  const { near, group } = filters.choice;
  const found = drives.to(filters.choice, fleet.groups[group] ?? "");
  const { rows, counts } = choose(all, filters.choice, found);
  Object.assign(list, { rows, selected, near, drives: drives.problem ? new Map() : found }).render();
  renderDestination(rows, found);
  Object.assign(layer, { marks: selected && !rows.includes(selected) ? [...rows, selected] : rows, selected }).redraw();
  filters.showCounts(counts);
  details.render(selected, fleet, now);
  const stale = liveStatus.render(live, entries, alerts.complete);
  tray.render(entries, alerts.complete && !stale);
  byId("no-rows").hidden = !fleet.loaded || rows.length > 0;
  if (!rows.length) explainEmpty(all.length > 0);
  framed ||= fitAll();
  if (alerts.complete && asked.has("alert")) {
    const wanted = tray.point(Number(asked.get("alert")));
    remember({ alert: null });
    if (wanted) goTo(wanted);
  }
}

/** @param {Vehicle[]} rows @param {Map<number, Drive>} found */
function renderDestination(rows, found) {
  const [lat, lon] = filters.choice.near;
  const routed = [selected, ...rows.slice(0, ROUTES_SHOWN)].flatMap((vehicle) => vehicle?.id ?? []);
  drives.keepCurrent(routed);
  routes.show(
    filters.choice.near,
    [...new Set(routed)].flatMap((id) => found.get(id) ?? []),
  );
  byId("destination").hidden = lon === undefined;
  if (lon === undefined) return;
  const isSearched = searched?.lat === lat && searched.lon === lon;
  setText(byId("destination-name"), (isSearched ? searched?.label : placeName.of(lat, lon)) ?? position(lat, lon));
  let note = drives.isWaiting
    ? `${gettext("By straight line.")} ${gettext("Working…")}`
    : gettext("By drive time, as an ordinary car.");
  if (drives.problem) note = `${gettext("By straight line.")} ${drives.problem}`;
  setText(byId("destination-note"), note);
}

/** @param {Found} place */
function goToPlace(place) {
  const { lat, lon } = place;
  searched = { label: labelOf(place), lat: Number(lat.toFixed(5)), lon: Number(lon.toFixed(5)) };
  follow(false);
  filters.set({ search: "" });
  sortFrom(L.latLng(lat, lon));
  map.setView([lat, lon], Math.max(13, map.getZoom()), { animate: false });
  framed = true;
  if (matchMedia("(max-width: 900px)").matches) byId("destination").scrollIntoView({ block: "center" });
}

/** @param {boolean} filtered */
function explainEmpty(filtered) {
  const text = filtered
    ? gettext("No vehicle matches.")
    : gettext("No radio has been heard yet. One appears here with its first datagram.");
  if (byId("no-rows").firstChild?.textContent === text) return;
  const link =
    page.can.admin && !filtered ? el("a", { href: "/diagnostics" }, gettext("See what the link is doing")) : "";
  byId("no-rows").replaceChildren(el("p", {}, text), link);
}

/** @returns {L.LatLngTuple[]} */
function places() {
  return list.rows.flatMap(({ lat, lon }) => (lat === null || lon === null ? [] : [[lat, lon]]));
}

const fitAll = () => fit(map, places());

/** Zooms out when a vehicle leaves the view, because nobody is there to pan a wall screen. */
function keepAllInView() {
  const view = map.getBounds();
  if (!selected && !places().every((each) => view.contains(each))) fitAll();
}

function centre() {
  if (selected?.lat != null && selected.lon !== null && !map.getCenter().equals([selected.lat, selected.lon], 1e-5)) {
    map.panTo([selected.lat, selected.lon], { animate: false });
  }
}

/** @param {Vehicle | null} vehicle @param {boolean} show whether to pan the map to the vehicle */
function select(vehicle, show) {
  selected = vehicle;
  remember({ vehicle: vehicle?.id, radio: vehicle?.id === null ? vehicle.address : null });
  follow(following && !!vehicle);
  renderPanels();
  list.reveal();
  if (show && vehicle?.lat != null && vehicle.lon !== null)
    map.panInside([vehicle.lat, vehicle.lon], { padding: [80, 80] });
}

/** @param {boolean} on */
function follow(on) {
  following = on;
  byId("follow").ariaPressed = String(on);
  remember({ follow: on ? 1 : null });
  if (on) centre();
}

/** @param {Alert} alert */
function goTo(alert) {
  const vehicle = fleet.withId(alert.vehicle);
  if (!vehicle) return;
  select(vehicle, false);
  if (vehicle.lat !== null && vehicle.lon !== null)
    map.setView([vehicle.lat, vehicle.lon], Math.max(13, map.getZoom()), { animate: false });
}

/** Turns on or off the mode in which a click on the map chooses the destination. @param {boolean} on */
function pickPlace(on) {
  byId("nearest").ariaPressed = String(on);
  byId("map").classList.toggle("picking", on);
  setText(byId("nearest"), on ? gettext("Click the place on the map") : gettext("Nearest to a place"));
}

/** @param {L.LatLng} point */
function sortFrom(point) {
  const { lat, lng } = point.wrap();
  pickPlace(false);
  filters.set({ sort: "near", near: [lat, lng].map((degrees) => Number(degrees.toFixed(5))) });
  byId("list").scrollTop = 0;
}

function filtersChanged() {
  const { sort, near } = filters.choice;
  if (sort === "near" && near.length !== 2) return sortFrom(map.getCenter());
  renderPanels();
}

/** @type {Record<string, () => void>} */
const KEYS = {
  "/": () => byId("search").focus(),
  ArrowDown: () => list.move(1),
  ArrowUp: () => list.move(-1),
  PageDown: () => list.move(10),
  PageUp: () => list.move(-10),
  Escape: () => (byId("map").classList.contains("picking") ? pickPlace(false) : select(null, false)),
};

/** The Alt shortcuts, by the key's physical position. A letter without Alt is never a shortcut.
 * @type {Record<string, () => void>} */
const ALT_KEYS = {
  KeyL: () => follow(!following && !!selected),
  KeyA: () => tray.writeOnFirst(selected?.id),
};

document.addEventListener("keydown", (event) => {
  const target = /** @type {HTMLElement} */ (event.target);
  const moves = /^(Arrow|Page)/.test(event.key);
  if (target.id === "search" && event.key === "Enter") {
    if (!list.rows.length) return placeSearch.chooseBest();
    placeSearch.clear();
    list.move(-Infinity);
    return byId("list").focus();
  }
  const typing = target.matches("input:not([type=checkbox]), select, textarea") && !(target.id === "search" && moves);
  const scrolling = moves && target.closest("#map, #alerts, #details");
  if (typing || scrolling || event.ctrlKey || event.metaKey) return;
  const action = event.altKey ? ALT_KEYS[event.code] : Object.hasOwn(KEYS, event.key) && KEYS[event.key];
  if (action) {
    event.preventDefault();
    if (moves || !event.repeat) action();
  } else if (!event.altKey && /^[\p{L}\p{N}]$/u.test(event.key)) {
    // Typing a letter starts a search. That also moves the focus off any button, which a typed space would press.
    byId("search", HTMLInputElement).focus();
    byId("search", HTMLInputElement).select();
  }
});
layer.onpick = (vehicle) => select(vehicle, false);
byId("no-destination").onclick = () => filters.set({ sort: "name" });
map.on("dragstart", () => follow(false));
map.on("contextmenu", (event) => sortFrom(event.latlng));
map.on("click", (event) => byId("map").classList.contains("picking") && sortFrom(event.latlng));
// When the button is pressed from the keyboard, the destination is the middle of the map.
byId("nearest").onclick = ({ detail }) =>
  detail ? pickPlace(byId("nearest").ariaPressed !== "true") : sortFrom(map.getCenter());
byId("fit").onclick = () => {
  follow(false);
  fitAll();
};
byId("follow").onclick = ALT_KEYS.KeyL;
byId("close").onclick = () => select(null, false);
document.addEventListener("theme", renderPanels);
setInterval(() => Math.abs(Date.now() - renderedAt) > PANELS_EVERY_MS && renderPanels(), 250);
if (document.body.classList.contains("wall") && !placed) setInterval(keepAllInView, 5000);
addOverlays(map, switcher).catch(showError);
layer.onmiss = (clicked) => explainOverlays(map, clicked);
showRoadwork(map, () => live.now()).then((roads) => {
  // A treated road's pop-up replaces that of an overlay's line or area, but not that of a point.
  layer.onmiss = (clicked) => explainOverlays(map, clicked) === "point" || roads?.explain(clicked);
}, showError);
filtersChanged();
