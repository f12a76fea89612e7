// The map of a shared link. The page polls for positions every few seconds, and warns when they are old.
import { byId, el, setText, themeColour } from "../lib/dom.js";
import { ago, clock, duration, recent, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { createMap, fit } from "../map/base-map.js";

/** @typedef {{geometry: {coordinates: number[]}, properties: {name: string, time: string}}} Feature */

const EVERY_MS = 5000;
const STALE_AFTER_MS = 20000;
const OLD_AFTER_S = 120;
const MOST_NAMED = 60; // With more vehicles, a name shows only under the pointer.

document.documentElement.dataset.theme = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
const { map, switcher } = createMap();
switcher.remove();
const markers = L.layerGroup().addTo(map);
const delay = Number(byId("status").dataset.delay);
let placed = false;
let ended = false;
let freshAt = Date.now();

/** @param {Feature} feature @param {number} now @param {boolean} named */
function marker({ geometry, properties }, now, named) {
  const [lon, lat] = geometry.coordinates;
  const old = now - seconds(properties.time) > OLD_AFTER_S;
  const text = old ? `${properties.name} · ${ago(seconds(properties.time), now)}` : properties.name;
  const look = old
    ? { color: themeColour("dim"), fillColor: themeColour("panel") }
    : { color: themeColour("panel"), fillColor: themeColour("accent") };
  return L.circleMarker([lat, lon], { radius: old ? 6 : 8, weight: 2, fillOpacity: 1, ...look }).bindTooltip(
    el("span", { className: old ? "old" : "" }, text),
    { permanent: named, direction: "right", offset: [4, 0] },
  );
}

/** @param {{time: string, features: Feature[]}} fleet */
function show({ time, features }) {
  const shown = features.map((feature) => marker(feature, seconds(time), features.length <= MOST_NAMED));
  markers.clearLayers();
  shown.forEach((each) => markers.addLayer(each));
  placed ||= fit(map, L.latLngBounds(shown.map((each) => each.getLatLng())));
  const parts = [
    features.length
      ? gettext("As of {time}", { time: clock(seconds(time)) })
      : gettext("No vehicle has a position yet."),
    delay && gettext("delayed by {duration}", { duration: duration(delay) }),
  ];
  setText(byId("status"), parts.filter(Boolean).join(" · "));
}

function warn() {
  const since = gettext("NOT LIVE since {time}.", { time: recent(freshAt / 1000) });
  setText(byId("stale"), ended ? gettext("This link has ended.") : since);
  byId("stale").hidden = !ended && Date.now() - freshAt < STALE_AFTER_MS;
}

async function ask() {
  try {
    const url = `${location.pathname.replace(/\/$/, "")}/positions.geojson`;
    const response = await fetch(url, { signal: AbortSignal.timeout(10000), credentials: "omit" });
    ended = response.status === 404;
    if (response.ok) {
      show(await response.json());
      freshAt = Date.now();
    }
  } catch {
    // `warn` shows the banner if requests keep failing.
  }
  warn();
  if (!ended) return void setTimeout(ask, EVERY_MS);
  markers.clearLayers();
  setText(byId("status"), "");
}

setInterval(warn, 1000);
ask();
