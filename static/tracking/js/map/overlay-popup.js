// Shows the name and the attributes of the overlay's shape that is clicked. The overlays lie under every other layer
// and get no events of their own, so a page passes on the clicks for which it has no other use.
import { el, setFacts } from "../lib/dom.js";
import { gettext } from "../lib/page.js";

/** @typedef {{geometry: any, properties: Record<string, unknown> | null}} Feature */
/** @typedef {{kind: "point" | "line" | "area", rank: number, at?: L.LatLng}} Hit Of two, the lower rank is meant. */
/** @typedef {(position: number[]) => L.Point} Project */

const POINT_PX = 12;
const LINE_PX = 7;
const KINDS = ["point", "line", "area"]; // A point wins over a line, and a line over an area.
const POPUP = { maxWidth: 320, maxHeight: 280 };

/** @type {WeakMap<L.Map, {layer: L.GeoJSON, name: string, features: Feature[]}[]>} */
const overlaysOf = new WeakMap();

/** @param {L.Map} map @param {L.GeoJSON} layer @param {string} name @param {Feature[]} [features] */
export function makeExplainable(map, layer, name, features = []) {
  overlaysOf.set(map, [...(overlaysOf.get(map) ?? []), { layer, name, features }]);
}

/** @param {L.Point[]} line @param {L.Point} point */
const pixelsTo = (line, point) =>
  line.slice(1).reduce((px, end, n) => Math.min(px, L.LineUtil.pointToSegmentDistance(point, line[n], end)), Infinity);

/** Returns whether a ray from the point crosses the rings an odd number of times.
 * @param {L.Point[][]} rings @param {L.Point} point */
function isInside(rings, { x, y }) {
  const crosses = (/** @type {L.Point} */ a, /** @type {L.Point} */ b) =>
    a.y > y !== b.y > y && x < a.x + ((b.x - a.x) * (y - a.y)) / (b.y - a.y);
  return rings.flatMap((ring) => ring.slice(1).filter((end, n) => crosses(ring[n], end))).length % 2 === 1;
}

/** Returns the parts of a GeoJSON geometry that are at the point.
 * @param {any} geometry @param {Project} project @param {L.Point} point @returns {Hit[]} */
function hits(geometry, project, point) {
  const { type, coordinates } = geometry;
  if (type === "GeometryCollection" || type.startsWith("Multi")) {
    const parts =
      geometry.geometries ?? coordinates.map((/** @type {any} */ own) => ({ type: type.slice(5), coordinates: own }));
    return parts.flatMap((/** @type {any} */ part) => hits(part, project, point));
  }
  if (!coordinates.length) return [];
  if (type === "Point") {
    const rank = project(coordinates).distanceTo(point);
    return rank <= POINT_PX ? [{ kind: "point", rank, at: L.latLng(coordinates[1], coordinates[0]) }] : [];
  }
  if (type === "LineString") {
    const rank = pixelsTo(coordinates.map(project), point);
    return rank <= LINE_PX ? [{ kind: "line", rank }] : [];
  }
  const rings = coordinates.map((/** @type {number[][]} */ ring) => ring.map(project));
  const size = L.bounds(rings[0]).getSize();
  return isInside(rings, point) ? [{ kind: "area", rank: size.x * size.y }] : [];
}

/** Returns the points of an overlay whose written names are at a click.
 * @param {L.Map} map @param {L.GeoJSON} overlay @param {L.LatLng} clicked @returns {(Hit & {feature: Feature})[]} */
function labelHits(map, overlay, clicked) {
  const frame = map.getContainer().getBoundingClientRect();
  const { x, y } = map.latLngToContainerPoint(clicked).add([frame.left, frame.top]);
  return /** @type {L.CircleMarker[]} */ (overlay.getLayers()).flatMap((dot) => {
    const label = dot.getTooltip()?.getElement()?.getBoundingClientRect();
    const isHit = label && label.left <= x && x <= label.right && label.top <= y && y <= label.bottom;
    return isHit && dot.feature ? [{ kind: "point", rank: POINT_PX, at: dot.getLatLng(), feature: dot.feature }] : [];
  });
}

/** @param {unknown} value */
function asText(value) {
  if (typeof value !== "boolean") return String(value);
  return value ? gettext("Yes") : gettext("No");
}

/** @param {Feature} feature @param {string} overlay */
function describe(feature, overlay) {
  const { name, ...attributes } = feature.properties ?? {};
  const facts = el("dl", { className: "facts" });
  const others = Object.entries(attributes).filter(([key, value]) => value !== name || !/^n[aá](me|zev)$/i.test(key));
  setFacts(
    facts,
    others.map(([key, value]) => [key, asText(value)]),
  );
  const title = el("strong", {}, String(name || overlay));
  return el("div", { className: "overlay-popup" }, title, !!name && el("small", {}, overlay), !!others.length && facts);
}

/** Opens a pop-up about the shown shape at a click, and returns the kind of that shape, if there is one.
 * @param {L.Map} map @param {L.LatLng} clicked @param {{areas?: boolean}} [options] whether areas count */
export function explainOverlays(map, clicked, { areas = true } = {}) {
  const point = map.project(clicked);
  /** @type {Project} */
  const project = ([lon, lat]) => map.project([lat, lon]);
  const found = (overlaysOf.get(map) ?? [])
    .filter(({ layer }) => map.hasLayer(layer))
    .flatMap(({ layer, name, features }) =>
      features
        .filter(({ geometry, properties }) => geometry && Object.values(properties ?? {}).some((value) => value !== ""))
        .flatMap((feature) => hits(feature.geometry, project, point).map((hit) => ({ ...hit, feature })))
        .concat(labelHits(map, layer, clicked))
        .map((hit) => ({ ...hit, name })),
    )
    .filter(({ kind }) => areas || kind !== "area");
  const [best] = found.sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.rank - b.rank);
  if (best) map.openPopup(describe(best.feature, best.name), best.at ?? clicked, POPUP);
  return best?.kind;
}
