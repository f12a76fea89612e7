// Creates a Leaflet map with the site's base layers. When tiles are missing, the map stays usable and says why.
import { byId, el, embedded, isDark } from "../lib/dom.js";
import { askedNumbers, gettext, page, remember } from "../lib/page.js";
import { keep, recall } from "../lib/preferences.js";

/**
 * @typedef {{name: string, kind: string, url: string, wms_layers: string, attribution: string, max_zoom: number,
 *   min_zoom?: number, bounds?: L.LatLngBoundsLiteral | null, problem?: string}} BaseLayer
 */

const OSM = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a>';
const MAX_ZOOM = 19;
// A raster file's coarsest tiles are also shown this many zoom levels further out.
// Each level further out takes four times as many tiles.
const SHRUNK_BY_ZOOMS = 2;

/** Escapes a text, because Leaflet takes names and attributions as HTML. @param {string} text */
export const asHtml = (text) => el("span", {}, text).innerHTML;

const credit = (/** @type {string} */ text) => asHtml(text).replace(/© OpenStreetMap/, OSM);

/** Returns the lowest zoom at which a layer shows anything. Vector tiles are drawn one zoom level above their own.
 * @param {BaseLayer} layer */
const leastZoom = ({ kind, min_zoom }) => (min_zoom ? min_zoom + (kind === "vector" ? 1 : -SHRUNK_BY_ZOOMS) : 0);

/** @param {BaseLayer} layer @returns {L.Layer} */
function build(layer) {
  const fromOsm = layer.url.includes("openstreetmap.org") || layer.kind === "vector";
  const attribution = credit(layer.attribution) || (fromOsm ? OSM : "");
  if (layer.problem) return L.layerGroup();
  if (layer.kind === "vector") {
    const options = {
      url: layer.url,
      maxDataZoom: layer.max_zoom,
      minZoom: leastZoom(layer),
      lang: page.language,
      attribution,
    };
    return /** @type {any} */ (window).protomapsL.leafletLayer({ ...options, flavor: isDark() ? "dark" : "light" });
  }
  /** @type {L.TileLayerOptions} */
  const options = {
    attribution,
    className: "raster",
    maxZoom: MAX_ZOOM,
    maxNativeZoom: layer.max_zoom,
    minZoom: leastZoom(layer),
    minNativeZoom: layer.min_zoom,
    bounds: layer.bounds ?? undefined,
    referrerPolicy: "strict-origin", // OpenStreetMap refuses requests with no Referer.
  };
  if (layer.kind === "wms")
    return L.tileLayer.wms(layer.url, { ...options, layers: layer.wms_layers, format: "image/png" });
  return L.tileLayer(layer.url, options);
}

/** Builds a base layer that explains in the notice why its tiles are missing.
 * @param {BaseLayer} layer @param {HTMLElement} notice @param {L.Map} map */
function buildWithNotice(layer, notice, map) {
  const say = (/** @type {string} */ text) => Object.assign(notice, { textContent: text, hidden: !text });
  const server = new URL(layer.url.replace(/[{}]/g, ""), location.href).host;
  const failure = gettext(
    "No map tiles from {server}. Positions are not affected. An admin can choose another base map.",
    { server },
  );
  const holder = L.layerGroup();
  let loaded = 0;
  const fill = () => {
    const tiles = build(layer);
    tiles.on("loading", () => (loaded = 0));
    tiles.on("tileload", () => ++loaded && say(""));
    // A tile missing from an uploaded file lies beyond the file's edge, which is not a failure.
    tiles.on("tileerror", () => loaded || layer.url.startsWith("/") || say(failure));
    holder.clearLayers().addLayer(tiles);
  };
  fill();
  if (layer.kind === "vector") document.addEventListener("theme", fill);
  const tooFarOut = gettext("Zoom in to see the base map.");
  const explain = () => say(layer.problem ?? (Math.round(map.getZoom()) < leastZoom(layer) ? tooFarOut : ""));
  map.on("zoomend", () => layer.min_zoom && map.hasLayer(holder) && explain());
  return holder.on("add", explain);
}

/** Returns the map, its layer switcher, and whether the URL gave the first view.
 * @param {{inUrl?: boolean}} [options] whether the view is kept in the URL */
export function createMap({ inUrl = false } = {}) {
  const map = L.map(byId("map"), {
    maxZoom: MAX_ZOOM,
    minZoom: 2,
    zoomControl: false,
    preferCanvas: true,
    zoomSnap: 0.25,
    worldCopyJump: true,
  });
  map.attributionControl.setPrefix(false);
  // The imported map supplies addresses, so it is credited whichever base map is shown.
  if (page.mapCredit) map.attributionControl.addAttribution(credit(page.mapCredit));
  L.control.zoom({ zoomInTitle: gettext("Zoom in"), zoomOutTitle: gettext("Zoom out") }).addTo(map);
  L.control.scale({ imperial: false, position: "bottomright" }).addTo(map);
  const notice = el("div", { className: "map-notice", role: "status", hidden: true });
  L.DomEvent.disableClickPropagation(notice);
  notice.onclick = () => notice.classList.toggle("open"); // A phone shows only the first line at first.
  Object.assign(new L.Control({ position: "bottomleft" }), { onAdd: () => notice }).addTo(map);

  /** @type {BaseLayer[]} */
  const layers = embedded("base-layers");
  const first = layers.find((layer) => layer.name === recall("base-layer")) ?? layers[0];
  const [lat, lon, zoom] = askedNumbers("view");
  const placed = inUrl && zoom !== undefined;
  if (placed) map.setView([lat, lon], zoom);
  else if (first?.bounds) {
    const bounds = L.latLngBounds(first.bounds);
    map.setView(bounds.getCenter(), Math.max(map.getBoundsZoom(bounds), leastZoom(first)));
  } else map.setView([49.56, 16.07], 7);

  const switcher = L.control.layers(undefined, undefined, { hideSingleBase: true }).addTo(map);
  const toggle = switcher.getContainer()?.querySelector("a");
  if (toggle) toggle.title = gettext("Layers");
  for (const layer of layers) {
    const built = buildWithNotice(layer, notice, map);
    switcher.addBaseLayer(built, asHtml(layer.name));
    if (layer === first) built.addTo(map);
    built.on("add", () => keep("base-layer", layer.name));
  }
  if (inUrl) {
    map.on("moveend", () =>
      remember({ view: `${map.getCenter().lat.toFixed(5)},${map.getCenter().lng.toFixed(5)},${map.getZoom()}` }),
    );
  }
  new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());
  return { map, switcher, placed };
}

/** Zooms the map to show the places, and returns whether there were any.
 * @param {L.Map} map @param {L.LatLngTuple[] | L.LatLngBounds} places @returns {boolean} */
export function fit(map, places) {
  const bounds = Array.isArray(places) ? L.latLngBounds(places) : places;
  if (bounds.isValid()) map.fitBounds(bounds, { padding: [44, 64], maxZoom: 16, animate: false });
  return bounds.isValid();
}
