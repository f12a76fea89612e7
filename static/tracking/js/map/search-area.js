// Reads the circle or polygon of a "Who was here?" search from the URL, on that page and on a replay opened from it.
import { askedNumbers } from "../lib/page.js";

/** Returns the URL's search area. `place` is [lat, lon], and `area` is [lon, lat, lon, lat, ...], or empty. */
export function askedArea() {
  const place = askedNumbers("place");
  const area = askedNumbers("area");
  const radius = askedNumbers("radius").find((metres) => metres >= 1 && metres <= 1e5) ?? 100;
  const isArea = area.length >= 6 && area.length % 2 === 0;
  return { place: place.length === 2 && !isArea ? place : [], area: isArea ? area : [], radius };
}

/** @param {number[]} area @param {L.PolylineOptions} [options] */
export const polygonOf = (area, options) =>
  L.polygon(
    area.flatMap((lon, n) => (n % 2 ? [] : L.latLng(area[n + 1], lon))),
    options,
  );

/** @param {L.Map} map */
export function showAskedArea(map) {
  const { place, area, radius } = askedArea();
  if (area.length) polygonOf(area, { interactive: false }).addTo(map);
  if (place.length) L.circle([place[0], place[1]], { radius, interactive: false }).addTo(map);
}
