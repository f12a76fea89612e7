// The zone's form. Drawing fills in the GeoJSON field, and only that field is saved, so a keyboard user can type there.
import { byId } from "../lib/dom.js";
import { fit } from "../map/base-map.js";
import { addDrawing } from "../map/drawing.js";
import { editorMap } from "../map/editor-map.js";
import { showError } from "../ui/toast.js";

const field = byId("id_geometry", HTMLTextAreaElement);
const { map, ready } = editorMap(!field.value);
const shapes = addDrawing(map, true, () => {
  const parts = shapes.getLayers().map((shape) => /** @type {L.Polygon} */ (shape).toGeoJSON().geometry);
  field.value = JSON.stringify(
    parts.length === 1 ? parts[0] : { type: "MultiPolygon", coordinates: parts.map((part) => part.coordinates) },
  );
});

function showField() {
  shapes.clearLayers();
  try {
    const given = JSON.parse(field.value);
    const { type, coordinates } = given.features?.[0].geometry ?? given.geometry ?? given;
    // Leaflet.draw edits polygons, not multipolygons.
    for (const rings of type === "MultiPolygon" ? coordinates : [coordinates])
      L.polygon(L.GeoJSON.coordsToLatLngs(rings, 1)).addTo(shapes);
    fit(map, shapes.getBounds());
  } catch {
    // The server explains what is wrong with the GeoJSON when the form is saved.
  }
}

field.onchange = showField;
showField();
ready.catch(showError);
