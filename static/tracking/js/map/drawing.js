// Leaflet.draw, in the user's language, for one shape at a time.
import { gettext } from "../lib/page.js";

function translate() {
  const { draw, edit } = /** @type {any} */ (L).drawLocal;
  const cancel = { title: gettext("Cancel"), text: gettext("Cancel") };
  Object.assign(draw.toolbar, {
    actions: cancel,
    finish: { title: gettext("Finish"), text: gettext("Finish") },
    undo: { title: gettext("Undo"), text: gettext("Undo") },
    buttons: { polygon: gettext("Draw a polygon"), rectangle: gettext("Draw a rectangle") },
  });
  draw.handlers.polygon.tooltip = {
    start: gettext("Click each corner."),
    cont: gettext("Click each corner."),
    end: gettext("Click the first corner to finish."),
  };
  draw.handlers.polyline.error = gettext("Edges must not cross.");
  draw.handlers.rectangle.tooltip.start = draw.handlers.simpleshape.tooltip.end =
    gettext("Drag from corner to corner.");
  edit.toolbar.actions = {
    ...edit.toolbar.actions,
    save: { title: gettext("Finish"), text: gettext("Finish") },
    cancel,
  };
  edit.toolbar.buttons = { edit: gettext("Move the corners"), editDisabled: gettext("Move the corners") };
  edit.handlers.edit.tooltip = { text: gettext("Move the corners"), subtext: "" };
}

/** Returns the group that holds the shape; `changed` is called whenever a user has drawn or moved it.
 * @param {L.Map} map @param {boolean} polygons or only rectangles @param {(shapes: L.FeatureGroup) => void} changed */
export function addDrawing(map, polygons, changed) {
  translate();
  const shapes = L.featureGroup().addTo(map);
  const shape = { showArea: false, shapeOptions: { color: "#3388ff" } };
  const polygon = polygons && { ...shape, allowIntersection: false };
  const draw = { polygon, rectangle: shape, polyline: false, circle: false, marker: false, circlemarker: false };
  map.addControl(new L.Control.Draw(/** @type {any} */ ({ draw, edit: { featureGroup: shapes, remove: false } })));
  map.on("draw:created", (event) => changed(shapes.clearLayers().addLayer(event.layer)));
  map.on("draw:editvertex draw:editresize draw:editmove draw:editstop", () => changed(shapes));
  return shapes;
}
