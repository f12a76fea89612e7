// Draws an uploaded file's shapes before they are saved. A zone's colour shows what the import will do with the zone.
import { embedded, themeColour } from "../lib/dom.js";
import { asHtml, fit } from "../map/base-map.js";
import { editorMap } from "../map/editor-map.js";
import { showError } from "../ui/toast.js";

const MOST_ALWAYS_NAMED = 30;

/** @type {GeoJSON.Feature[]} */
const drawn = embedded("drawn") || [];
const { map, ready } = editorMap(!drawn.length);
const shapes = L.geoJSON(drawn, {
  style: (feature) => ({ color: themeColour(`shape-${feature?.properties.action ?? "new"}`), weight: 3 }),
  pointToLayer: (_feature, place) => L.circleMarker(place, { radius: 5 }),
  onEachFeature({ properties }, layer) {
    if (properties.name) layer.bindTooltip(asHtml(properties.name), { permanent: drawn.length <= MOST_ALWAYS_NAMED });
  },
});
fit(map, shapes.getBounds());
shapes.addTo(map);
ready.catch(showError);
