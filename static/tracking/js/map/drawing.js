// Sets up Leaflet.draw in the user's language, for drawing one shape at a time.
import { gettext } from "../lib/page.js";

const CIRCLE_CORNERS = 48;
const METRES_PER_DEGREE = 111195;

function translate() {
  const { draw, edit } = /** @type {any} */ (L).drawLocal;
  const cancel = { title: gettext("Cancel"), text: gettext("Cancel") };
  Object.assign(draw.toolbar, {
    actions: cancel,
    finish: { title: gettext("Finish"), text: gettext("Finish") },
    undo: { title: gettext("Undo"), text: gettext("Undo") },
    buttons: {
      polygon: gettext("Draw a polygon"),
      rectangle: gettext("Draw a rectangle"),
      circle: gettext("Draw a circle"),
    },
  });
  draw.handlers.polygon.tooltip = {
    start: gettext("Click each corner."),
    cont: gettext("Click each corner."),
    end: gettext("Click the first corner to finish."),
  };
  draw.handlers.polyline.error = gettext("Edges must not cross.");
  draw.handlers.rectangle.tooltip.start = gettext("Drag from corner to corner.");
  draw.handlers.circle = {
    tooltip: { start: gettext("Drag from the centre to the edge.") },
    radius: gettext("Radius"),
  };
  draw.handlers.simpleshape.tooltip.end = gettext("Let go to finish.");
  edit.toolbar.actions = {
    ...edit.toolbar.actions,
    save: { title: gettext("Finish"), text: gettext("Finish") },
    cancel,
  };
  edit.toolbar.buttons = { edit: gettext("Move the corners"), editDisabled: gettext("Move the corners") };
  edit.handlers.edit.tooltip = { text: gettext("Move the corners"), subtext: "" };
}

/** Converts a circle to a polygon, because zones are stored as polygons. @param {L.Layer} shape */
function asPolygon(shape) {
  if (!(shape instanceof L.Circle)) return shape;
  const { lat, lng } = shape.getLatLng();
  const north = shape.getRadius() / METRES_PER_DEGREE;
  const east = north / Math.cos((lat * Math.PI) / 180);
  const angles = Array.from({ length: CIRCLE_CORNERS }, (_, corner) => (2 * Math.PI * corner) / CIRCLE_CORNERS);
  return L.polygon(angles.map((angle) => L.latLng(lat + north * Math.sin(angle), lng + east * Math.cos(angle))));
}

/** Adds the drawing tools, and returns the group that holds the shape. Calls `changed` after each drawing or edit.
 * @param {L.Map} map @param {boolean} polygons false allows only rectangles
 * @param {(shapes: L.FeatureGroup) => void} changed */
export function addDrawing(map, polygons, changed) {
  translate();
  const shapes = L.featureGroup().addTo(map);
  const shape = { showArea: false, shapeOptions: { color: "#3388ff" } };
  const polygon = polygons && { ...shape, allowIntersection: false };
  const draw = {
    polygon,
    rectangle: shape,
    polyline: false,
    circle: polygons && shape,
    marker: false,
    circlemarker: false,
  };
  map.addControl(new L.Control.Draw(/** @type {any} */ ({ draw, edit: { featureGroup: shapes, remove: false } })));
  // Leaflet's canvas passes on only one mouse move in 32 ms, so a quick drag would end short of where it was let go.
  const moveToRelease = (/** @type {MouseEvent} */ event) =>
    map.fire("mousemove", { latlng: map.mouseEventToLatLng(event), originalEvent: event });
  const container = map.getContainer();
  map.on("draw:drawstart", () => container.addEventListener("mouseup", moveToRelease, true));
  map.on("draw:drawstop", () => container.removeEventListener("mouseup", moveToRelease, true));
  map.on("draw:created", (event) => changed(shapes.clearLayers().addLayer(asPolygon(event.layer))));
  map.on("draw:editvertex draw:editresize draw:editmove draw:editstop", () => changed(shapes));
  return shapes;
}
