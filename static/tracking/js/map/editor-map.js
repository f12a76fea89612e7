// The map of the pages that edit a place or a shape. While there is no shape yet, the map opens on the fleet.
import { api } from "../net/api.js";
import { createMap, fit } from "./base-map.js";
import { addOverlays } from "./overlays.js";

/** Adds the overlays. If the page has nothing of its own to show, zooms to the overlays and the vehicles.
 * @param {L.Map} map @param {L.Control.Layers} switcher @param {boolean} empty */
export async function addFleetOverlays(map, switcher, empty) {
  const [bounds, { items }] = await Promise.all([addOverlays(map, switcher), api("/vehicles?limit=500")]);
  for (const { state } of items) if (state?.lat != null) bounds.extend([state.lat, state.lon]);
  if (empty) fit(map, bounds);
}

/** @param {boolean} empty */
export function editorMap(empty) {
  const { map, switcher } = createMap();
  return { map, ready: addFleetOverlays(map, switcher, empty) };
}
