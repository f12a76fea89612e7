// The circle or the area of "Who was here?", as its URL and a replay's hold it.
import { askedNumbers } from "../lib/page.js";

/** A place is a latitude and a longitude, and an area a longitude and a latitude for each corner. */
export function askedArea() {
  const [place, area] = [askedNumbers("place"), askedNumbers("area")];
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
