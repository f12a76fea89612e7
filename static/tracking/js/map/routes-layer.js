// Draws the destination of "Nearest to a place", and the routes to it from a few vehicles.
/** @import {Drive} from "../state/selection.js" */

const COLOUR = "#8a3fc4";

export class RoutesLayer {
  #map;
  #place = L.circleMarker([0, 0], {
    radius: 8,
    color: COLOUR,
    weight: 4,
    fillColor: "#fff",
    fillOpacity: 1,
    interactive: false,
  });
  #lines = L.layerGroup();
  /** @type {unknown[]} */
  #drawn = [];

  /** @param {L.Map} map */
  constructor(map) {
    this.#map = map;
    this.#lines.addTo(map);
  }

  /** @param {number[]} place [lat, lon], or empty @param {Drive[]} drives the first drive's route is emphasised */
  show(place, drives) {
    const wanted = [...place, ...drives];
    if (wanted.length === this.#drawn.length && wanted.every((each, n) => each === this.#drawn[n])) return;
    this.#drawn = wanted;
    this.#lines.clearLayers();
    for (const { route, old } of drives.toReversed()) {
      const isFirst = route === drives[0].route;
      if (!route) continue;
      if (isFirst) L.polyline(route, { color: "#fff", weight: 10, interactive: false }).addTo(this.#lines);
      const style = {
        color: COLOUR,
        weight: isFirst ? 6 : 4,
        opacity: isFirst ? 1 : 0.65,
        dashArray: old ? "2 9" : "",
      };
      L.polyline(route, { ...style, interactive: false }).addTo(this.#lines);
    }
    if (place.length === 2) this.#place.setLatLng([place[0], place[1]]).addTo(this.#map).bringToFront();
    else this.#place.remove();
  }
}
