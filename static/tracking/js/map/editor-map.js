// The map beside an admin's form. With nothing of its own to show yet, it opens on the fleet.
import { api } from "../net/api.js";
import { createMap, fit } from "./base-map.js";
import { addOverlays } from "./overlays.js";

/** @param {boolean} empty */
export function editorMap(empty) {
  const { map, switcher } = createMap();
  const ready = Promise.all([addOverlays(map, switcher), api("/vehicles?limit=500")]).then(([bounds, { items }]) => {
    for (const { state } of items) if (state?.lat != null) bounds.extend([state.lat, state.lon]);
    if (empty) fit(map, bounds);
  });
  return { map, ready };
}
