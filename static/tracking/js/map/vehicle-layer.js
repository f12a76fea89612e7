// Draws all vehicles on one canvas, at most once a frame.
//
// A DOM marker for each vehicle is too slow for thousands, so this layer does its own projection, drawing and hit
// testing. Each mark carries Web Mercator coordinates from 0 to 1, which a multiplication turns into pixels. A few
// hundred marks are drawn with drawImage, and more are copied by `PixelMarkers`. Vehicles in trouble are drawn last, so
// that they lie on top. While Leaflet animates a zoom, the canvas is only scaled with CSS.
import { el, themeColour } from "../lib/dom.js";
import { facing, sprites } from "../lib/sprites.js";
import { showChooser } from "./vehicle-chooser.js";
import { PixelMarkers } from "./pixel-markers.js";
import { HitGrid } from "./hit-grid.js";
import { Labels } from "./labels.js";

/** @import {Mark} from "../state/vehicle.js" */

const CROWD = 400; // With more vehicles in view, markers are smaller and lose their soft edges.
const MOST_TRAILS = 150; // With more vehicles in view no trails are drawn, since they would be a slow tangle.
const MOST_LABELS = 120;
const MOST_COUNTS = 200;
const COUNTS_IN_A_CROWD_FROM_ZOOM = 13; // Further out, nearly every marker in a crowded view touches another.
const FINGER_REACH = 16; // A click picks a marker within this many pixels.
const COUNT_OFFSET = 12; // The count of overlapping markers is drawn this many pixels up and to the left.
const TROUBLE = new Set(["radio_lost", "gps_lost", "no_fix"]);

/** @template {Mark} T */
export class VehicleLayer {
  /** @type {T[]} */
  marks = [];
  /** @type {T | null} */
  selected = null;
  /** @type {(mark: T) => void} */
  onpick = () => {};
  /** Called for a click that hits no vehicle. @type {(clicked: L.LatLng) => void} */
  onmiss = () => {};
  #map;
  #canvas = el("canvas", { className: "vehicles leaflet-zoom-animated" });
  #pen = /** @type {CanvasRenderingContext2D} */ (this.#canvas.getContext("2d"));
  #labels = new Labels();
  #pixelMarkers = new PixelMarkers();
  /** @type {T[]} the marks in view, in the order of drawing */
  #shown = [];
  #hits = new HitGrid();
  #view = { scale: 1, left: 0, top: 0, corner: L.latLng(0, 0) };
  #pending = 0;
  #zooming = false;

  /** @param {L.Map} map */
  constructor(map) {
    this.#map = map;
    Object.assign(map.createPane("vehicles").style, { zIndex: 620, pointerEvents: "none" });
    map.getPane("vehicles")?.append(this.#canvas);
    map.on("move resize viewreset", () => this.redraw());
    map.on("zoomanim", (event) => this.#animate(event));
    map.on("zoomend", () => {
      this.#zooming = false;
      this.#draw();
    });
    map.on("mousemove", (event) =>
      map.getContainer().classList.toggle("pointing", this.#at(event.containerPoint).length > 0),
    );
    map.on("click", (event) => {
      const marks = this.#at(event.containerPoint);
      if (map.getContainer().classList.contains("picking")) return;
      if (!marks.length) return this.onmiss(event.latlng);
      this.onpick(marks[0]);
      if (marks.length > 1) showChooser(map, marks, (mark) => this.onpick(mark));
    });
    document.addEventListener("theme", () => this.redraw());
  }

  redraw() {
    if (this.#pending) return;
    this.#pending = requestAnimationFrame(() => {
      this.#pending = 0;
      if (!this.#zooming) this.#draw();
    });
  }

  /** @param {L.ZoomAnimEvent} event */
  #animate({ center, zoom }) {
    const map = this.#map;
    const corner = map
      .project(this.#view.corner, zoom)
      .subtract(map.project(center, zoom))
      .add(map.getSize().divideBy(2));
    this.#zooming = true;
    L.DomUtil.setTransform(this.#canvas, map.containerPointToLayerPoint(corner), (256 * 2 ** zoom) / this.#view.scale);
  }

  /** Returns the mark nearest to a point, then the marks that share its spot. @param {L.Point} point */
  #at({ x, y }) {
    const near = this.#hits.pick(x, y, FINGER_REACH);
    const underCount = near.length ? [] : this.#hits.pick(x + COUNT_OFFSET, y + COUNT_OFFSET, COUNT_OFFSET);
    return (underCount.length > 1 ? underCount : near).map((index) => this.#shown[index]);
  }

  #draw() {
    const map = this.#map;
    const pen = this.#pen;
    const canvas = this.#canvas;
    const { x: width, y: height } = map.getSize();
    const { x: left, y: top } = map.containerPointToLayerPoint([0, 0]).add(map.getPixelOrigin());
    const scale = 256 * 2 ** map.getZoom();
    if (!width || !height) return;
    this.#view = { scale, left, top, corner: map.containerPointToLatLng([0, 0]) };
    const calm = /** @type {T[]} */ ([]);
    const troubled = /** @type {T[]} */ ([]);
    for (const mark of this.marks) {
      const [x, y] = [mark.x * scale - left, mark.y * scale - top];
      if (x >= 0 && x < width && y >= 0 && y < height)
        (mark.alarm || TROUBLE.has(mark.status) ? troubled : calm).push(mark);
    }
    const shown = calm.concat(troubled);
    this.#shown = shown;
    const crowded = shown.length > CROWD;
    const ratio = crowded ? Math.min(devicePixelRatio, 1.5) : devicePixelRatio;
    if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
      Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
    }
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    pen.setTransform(ratio, 0, 0, ratio, 0, 0);
    if (crowded) this.#copyPixels(ratio);
    else this.#drawSmoothly(width, height, ratio);
    this.#hits.clear(width, height, shown.length);
    this.#labels.clear(width, height);
    shown.forEach((mark, index) => {
      const [x, y] = [mark.x * scale - left, mark.y * scale - top];
      this.#hits.add(index, x, y);
      this.#labels.reserve(x, y);
    });
    const counted = !crowded || map.getZoom() >= COUNTS_IN_A_CROWD_FROM_ZOOM;
    const stacks = counted ? this.#hits.stacks(MOST_COUNTS) : [];
    this.#annotate(troubled, calm);
    for (const { x, y, count } of stacks) this.#labels.drawCount(pen, count, x, y);
  }

  /** @param {number} width @param {number} height @param {number} ratio */
  #drawSmoothly(width, height, ratio) {
    const pen = this.#pen;
    const { scale, left, top } = this.#view;
    pen.clearRect(0, 0, width, height);
    Object.assign(pen, {
      strokeStyle: themeColour("accent"),
      lineWidth: 3,
      lineCap: "round",
      lineJoin: "round",
      globalAlpha: 0.4,
    });
    for (const { x, y, trail } of this.#shown.length > MOST_TRAILS ? [] : this.#shown) {
      if (!trail?.length) continue;
      pen.beginPath();
      for (let index = 0; index < trail.length; index += 2)
        pen.lineTo(trail[index] * scale - left, trail[index + 1] * scale - top);
      pen.lineTo(x * scale - left, y * scale - top);
      pen.stroke();
    }
    pen.globalAlpha = 1;
    for (const mark of this.#shown) {
      const status = mark.status === "moving" && mark.azimuth_deg === null ? "stopped" : mark.status;
      const { canvas } = facing(sprites(status, Math.round(26 * ratio)), mark.azimuth_deg);
      pen.drawImage(canvas, Math.round(mark.x * scale - left) - 13, Math.round(mark.y * scale - top) - 13, 26, 26);
    }
  }

  /** @param {number} ratio */
  #copyPixels(ratio) {
    const markers = this.#pixelMarkers;
    const { scale, left, top } = this.#view;
    const size = this.#shown.length > 3000 ? 11 : 16;
    markers.clear(this.#canvas, (status) => Math.round((TROUBLE.has(status) ? 18 : size) * ratio));
    for (const mark of this.#shown)
      markers.add(mark.status, mark.azimuth_deg, (mark.x * scale - left) * ratio, (mark.y * scale - top) * ratio);
    markers.show(this.#pen);
  }

  /** Draws the rings and names. Vehicles in trouble get room for their names first.
   * @param {T[]} troubled @param {T[]} calm */
  #annotate(troubled, calm) {
    const pen = this.#pen;
    const { scale, left, top } = this.#view;
    const ring = (/** @type {T} */ mark, /** @type {number} */ radius, /** @type {string} */ colour) => {
      Object.assign(pen, { strokeStyle: colour, lineWidth: 3 });
      pen.beginPath();
      pen.arc(mark.x * scale - left, mark.y * scale - top, radius, 0, 2 * Math.PI);
      pen.stroke();
    };
    const name = (/** @type {T} */ mark, /** @type {boolean} */ ringed) =>
      this.#labels.draw(pen, mark.label, mark.x * scale - left + (ringed ? 9 : 0), mark.y * scale - top, ringed);
    const alarmed = troubled.filter((mark) => mark.alarm).slice(0, MOST_LABELS);
    for (const mark of alarmed) ring(mark, 19, "#e0262d");
    if (this.selected) ring(this.selected, 15, themeColour("accent"));
    const ringed = new Set(this.selected ? [this.selected, ...alarmed] : alarmed);
    for (const mark of ringed) if (!Number.isNaN(mark.x)) name(mark, true);
    let drawn = 0;
    for (const mark of troubled.concat(calm))
      if (!ringed.has(mark) && name(mark, false) && ++drawn >= MOST_LABELS) break;
  }
}
