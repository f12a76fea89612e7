// The history page, which draws vehicles' tracks and replays them. The URL holds the vehicles, the period and the moment.
import { byId, el, setText } from "../lib/dom.js";
import { fromWallTime, iso, midnight, moment, wallTime } from "../lib/format.js";
import { mercatorX, mercatorY } from "../lib/geo.js";
import { asked, askedNumbers, gettext, remember } from "../lib/page.js";
import { showAskedArea } from "../map/search-area.js";
import { createMap, fit } from "../map/base-map.js";
import { explainOverlays } from "../map/overlay-popup.js";
import { addOverlays } from "../map/overlays.js";
import { LEGEND, trackLayer } from "../map/track-layer.js";
import { VehicleLayer } from "../map/vehicle-layer.js";
import { api, items } from "../net/api.js";
import { MOVING_KMH } from "../state/vehicle.js";
import { Track } from "../state/track.js";
import { Chart } from "../ui/chart.js";
import { askedTime, PeriodFields } from "../ui/period-fields.js";
import { eventRows, Readout } from "../ui/history-panel.js";
import { showError } from "../ui/toast.js";
import { vehicleSearch } from "../ui/vehicle-search.js";

/** @import {Mark} from "../state/vehicle.js" */

const input = (/** @type {string} */ id) => byId(id, HTMLInputElement);

const { map, switcher, placed } = createMap({ inUrl: true });
/** @type {VehicleLayer<Mark & {id: number}>} */
const markers = new VehicleLayer(map);
const lines = L.featureGroup().addTo(map);
const chart = new Chart(byId("chart", HTMLCanvasElement), seek);
let ids = askedNumbers("vehicles");
let at = askedTime("at") || Math.floor(Date.now() / 1000);
const period = new PeriodFields(...askedPeriod(), () => {
  framed = false;
  load();
});
/** @type {Readout[]} */
let readouts = [];
/** @type {(Mark & {id: number})[]} */
let others = [];
let loads = 0; // counts the loads, so that an outdated response can be ignored
let playing = 0; // the id of the replay's pending animation frame
let fleetAt = NaN; // the moment for which the other vehicles were last fetched
let fetchingFleet = false;
let framed = placed; // whether the map has been fitted to the current tracks

/** Returns the URL's period. A missing end is that of the other end's day, or else of the moment's.
 * @returns {[number, number]} */
function askedPeriod() {
  const from = askedTime("from");
  const to = askedTime("to");
  const within = from || (to && to - 1) || at;
  return [from ?? midnight(within), to ?? midnight(within, 1)];
}

/** Takes everything off the page while the period is wrong, so that nothing passes for that period's history. */
function clear() {
  play(false);
  lines.clearLayers();
  readouts = [];
  others = [];
  fleetAt = NaN;
  for (const id of ["readouts", "events", "history-note"]) byId(id).replaceChildren();
  showMarkers();
}

async function load() {
  const mine = ++loads;
  const { from, to, problem } = period;
  remember({ vehicles: ids.join() });
  byId("player").style.visibility = problem ? "hidden" : "";
  if (problem) return clear();
  Object.assign(input("slider"), { min: from, max: to - 1 });
  setText(byId("history-note"), gettext("Loading…"));
  const query = new URLSearchParams({ ...period.query, follow_roads: String(input("by-road").checked) });
  const fetched = ids.map((id) =>
    api(`/vehicles/${id}/track?${query}`).then(
      (data) => [new Track(id, data)],
      (error) => (showError(error), []),
    ),
  );
  const tracks = (await Promise.all(fetched)).flat();
  if (mine !== loads) return;
  lines.clearLayers();
  readouts = tracks.map((track) => {
    trackLayer(track, seek).addTo(lines);
    return new Readout(track, [from, to], {
      pick: () => focusOn(track),
      remove: () => setVehicles(ids.filter((id) => id !== track.id)),
    });
  });
  byId("readouts").replaceChildren(...readouts.map((readout) => readout.node));
  focusOn(tracks.at(-1));
  framed ||= fit(map.invalidateSize(), lines.getBounds()); // The chart has just changed the map's height.
  seek(at, true);
}

/** Shows one vehicle's track in the chart and in the list of events. @param {Track | undefined} track */
function focusOn(track) {
  const { from, to } = period;
  chart.show(track, from, to);
  for (const readout of readouts) readout.node.classList.toggle("charted", readout.track === track);
  byId("events").replaceChildren(...(track ? eventRows(track, from, to, seek) : []));
  let note = track?.simplified
    ? gettext("This long track is simplified for display. Exports and reports use every fix.")
    : "";
  note = track?.roadsProblem || note;
  if (!track) note = gettext("Add a vehicle to see its track, or click one on the map.");
  else if (track.hidden.length) note ||= gettext("Part of this period is private. Only an admin sees it.");
  else if (!track.fixes.length && track.stops.length)
    note = gettext("It was parked, and sent no positions in this period.");
  else if (!track.fixes.length) note = gettext("It has no positions in this period.");
  setText(byId("history-note"), note);
}

/** @param {number[]} chosen */
function setVehicles(chosen) {
  framed = chosen.length < ids.length; // Removing a vehicle keeps the view.
  ids = [...new Set(chosen)];
  load();
}

/** Moves the replay to a moment.
 * @param {number} time @param {boolean} [typed] leaves the moment's input alone while the user is typing in it */
function seek(time, typed = false) {
  if (period.problem) return;
  at = Math.max(period.from, Math.min(period.to - 1, time));
  const whole = Math.floor(at);
  remember({ at: whole });
  Object.assign(input("slider"), { value: whole, ariaValueText: moment(whole) });
  if (!(typed && document.activeElement === input("at"))) input("at").value = wallTime(whole);
  setText(byId("clock"), moment(whole));
  chart.moveCursor(at);
  for (const readout of readouts) readout.render(whole);
  showMarkers();
  fetchFleet();
}

function showMarkers() {
  const own = readouts.flatMap(({ track }) => {
    const { mark } = track.at(at);
    return mark ? [{ ...mark, id: track.id }] : [];
  });
  markers.marks = [
    ...(input("fleet").checked && !period.problem ? others.filter((mark) => !ids.includes(mark.id)) : []),
    ...own,
  ];
  markers.selected = own.at(-1) ?? null;
  markers.redraw();
}

/** Fetches the other vehicles' positions. Only one request runs at a time, so a replay cannot flood the server. */
async function fetchFleet() {
  const wanted = Math.floor(at);
  if (!input("fleet").checked || period.problem || fetchingFleet || wanted === fleetAt) return;
  fetchingFleet = true;
  fleetAt = wanted;
  const found = (await items(`/whereabouts?at=${iso(wanted)}&limit=10000`).catch(showError)) ?? [];
  others = found.map(({ vehicle, name, status: known, position: { lat, lon, speed_kmh, azimuth_deg } }) => {
    const motion = known === "reporting" && speed_kmh >= MOVING_KMH ? "moving" : "stopped";
    const status = ["reporting", "parked"].includes(known) ? motion : "quiet";
    return { id: vehicle, label: name, status, x: mercatorX(lon), y: mercatorY(lat), azimuth_deg };
  });
  if (!ids.length)
    framed ||= fit(
      map,
      found.map(({ position }) => [position.lat, position.lon]),
    );
  showMarkers();
  setTimeout(() => {
    fetchingFleet = false;
    fetchFleet();
  }, 200);
}

/** @param {boolean} on */
function play(on) {
  cancelAnimationFrame(playing);
  setText(byId("play"), on ? gettext("Pause") : gettext("Play"));
  byId("play").onclick = () => play(!on);
  if (!on) return;
  const fixes = readouts.flatMap(({ track }) => [track.fixes[0], track.fixes.at(-1)]).flatMap((fix) => fix?.ts ?? []);
  const [first, last] = fixes.length ? [Math.min(...fixes), Math.max(...fixes)] : [period.from, period.to - 1];
  if (at >= last || at < first) at = first;
  let before = performance.now();
  playing = requestAnimationFrame(function step() {
    const now = performance.now();
    seek(Math.min(last, at + (Math.min(1000, now - before) / 1000) * Number(input("pace").value)));
    before = now;
    if (at >= last) play(false);
    else playing = requestAnimationFrame(step);
  });
}

vehicleSearch(
  () => ids,
  (id) => setVehicles([...ids, id]),
);
input("at").onchange = () => {
  const time = fromWallTime(input("at").value);
  if (time >= period.from && time < period.to) seek(time, true);
  else if (!Number.isNaN(time)) {
    at = time;
    period.set(midnight(time), midnight(time, 1));
  }
};
input("slider").oninput = () => seek(Number(input("slider").value));
input("slider").onkeydown = (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  seek(at + step * Number(input("pace").value));
};
input("by-road").checked = asked.has("roads");
input("by-road").onchange = () => {
  remember({ roads: input("by-road").checked ? 1 : null });
  load();
};
input("fleet").checked = asked.has("fleet") || !ids.length;
input("fleet").onchange = () => {
  remember({ fleet: input("fleet").checked ? 1 : null });
  seek(at);
};
for (const [colour, style, meaning] of LEGEND) {
  const sample = el("i");
  Object.assign(sample.style, { borderTopColor: colour, borderTopStyle: style });
  byId("legend").append(el("span", {}, sample, meaning));
}
markers.onmiss = (clicked) => explainOverlays(map, clicked);
markers.onpick = (mark) => setVehicles([...ids, mark.id]);
remember({ fleet: input("fleet").checked ? 1 : null });
addOverlays(map, switcher).catch(showError);
showAskedArea(map);
play(false);
load();
