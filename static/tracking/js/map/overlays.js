// Draws what administrators have put on the map: GeoJSON overlays, zones and base stations.
import { el } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { items } from "../net/api.js";
import { asHtml } from "./base-map.js";
import { makeExplainable } from "./overlay-popup.js";

const MOST_NAMED_PLACES = 300; // Each name is a DOM element, so names are limited.

/** @param {any} geojson @param {L.Renderer} renderer */
function overlay(geojson, renderer) {
  let named = 0;
  return L.geoJSON(geojson, {
    style: { renderer, color: "#8d99a6", weight: 2, opacity: 0.75, fillOpacity: 0.15, interactive: false },
    pointToLayer(feature, place) {
      const dot = L.circleMarker(place, { renderer, radius: 3, interactive: false });
      const options = {
        permanent: true,
        direction: /** @type {const} */ ("bottom"),
        className: "place",
        pane: "places",
      };
      return feature.properties.name && named++ < MOST_NAMED_PLACES
        ? dot.bindTooltip(asHtml(feature.properties.name), options)
        : dot;
    },
  });
}

/** Returns a base station's marker. @param {{address: string, name: string, lat: number, lon: number}} base */
export function mast({ address, name, lat, lon }) {
  const icon = L.divIcon({ className: "mast", html: el("span", {}, "▲"), iconSize: [20, 20] });
  const marker = L.marker([lat, lon], { icon, keyboard: false, interactive: false });
  return marker.bindTooltip(asHtml(name || address), { permanent: true, direction: "top", offset: [0, -8] });
}

/** Fetches and adds the overlays and zones. Resolves to the bounds of the visible layers.
 * @param {L.Map} map @param {L.Control.Layers} switcher */
export async function addOverlays(map, switcher) {
  Object.assign(map.createPane("backdrop").style, { zIndex: 350, pointerEvents: "none" });
  Object.assign(map.createPane("places").style, { zIndex: 450, pointerEvents: "none" });
  const renderer = L.canvas({ pane: "backdrop" });
  const [overlays, zones] = await Promise.all([items("/overlays"), items("/zones")]);
  const bounds = L.latLngBounds([]);
  const add = (/** @type {L.GeoJSON} */ layer, /** @type {string} */ name, /** @type {boolean} */ visible) => {
    switcher.addOverlay(layer, asHtml(name));
    if (visible) bounds.extend(layer.addTo(map).getBounds());
  };
  for (const each of overlays) {
    const layer = overlay(each.geojson, renderer);
    makeExplainable(map, layer, each.name, each.geojson.features);
    add(layer, each.name, each.visible);
  }
  if (zones.length) {
    const style = { renderer, color: "#8a6fc4", weight: 1.5, dashArray: "5 4", fillOpacity: 0.1, interactive: false };
    add(
      L.geoJSON(
        zones.map((zone) => zone.geometry),
        { style },
      ),
      gettext("Zones"),
      true,
    );
  }
  return bounds;
}
