// Paints and caches the marker for each status. Each status has its own shape, so colour is never the only signal.
import { isDark } from "./dom.js";

/** @typedef {"radio_lost" | "gps_lost" | "no_fix" | "moving" | "stopped" | "quiet" | "unmapped" | "unheard"} Status */
/** @typedef {{canvas: HTMLCanvasElement, size: number, pixels: Int32Array}} Sprite */

export const HEADINGS = 32; // A moving vehicle's arrow is painted in this many directions.
const DOT = "M-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0";
/** Each row has the SVG paths of an outline and of its inner mark, in a box of 24, then the light and dark fills.
 * @type {Record<Status, [string, string, string, string]>} */
const LOOKS = {
  moving: ["M0-10 7.5 9 0 5-7.5 9Z", "", "#1d5fa8", "#7db8f7"],
  stopped: [DOT, "", "#3d4a58", "#c5d0db"],
  quiet: [`${DOT}M-3 0a3 3 0 1 1 6 0a3 3 0 1 1-6 0`, "", "#5d6976", "#96a2af"],
  unheard: ["M-6-1.5h12v3h-12Z", "", "#7b8692", "#87929e"],
  unmapped: ["M-5.5-5.5h11v11h-11Z", "", "#8a929b", "#7d8791"],
  no_fix: ["M0-10 10 0 0 10-10 0Z", "M-4 0h8", "#e6b000", "#ffd54d"],
  gps_lost: ["M0-10.5 11 9h-22Z", "M0-3v5M0 5.8v.1", "#f08000", "#ffa640"],
  radio_lost: ["M-4.3-10.5h8.6l6.2 6.2v8.6l-6.2 6.2h-8.6l-6.2-6.2v-8.6Z", "M-4-4 4 4M4-4-4 4", "#d21f26", "#e5383e"],
};
/** @type {Map<string, Sprite[]>} */
const cache = new Map();

/** @param {Status} status @param {number} size in device pixels @param {number} turn in radians @returns {Sprite} */
function paint(status, size, turn) {
  const [outline, mark, light, dark] = LOOKS[status];
  const canvas = Object.assign(document.createElement("canvas"), { width: size, height: size });
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d", { willReadFrequently: true }));
  pen.translate(size / 2, size / 2);
  pen.scale(size / 26, size / 26);
  pen.rotate(turn);
  Object.assign(pen, { lineJoin: "round", lineCap: "round", lineWidth: 3, strokeStyle: isDark() ? "#11161c" : "#fff" });
  pen.fillStyle = isDark() ? dark : light;
  pen.stroke(new Path2D(outline));
  pen.fill(new Path2D(outline));
  Object.assign(pen, { lineWidth: 2.4, strokeStyle: status === "radio_lost" ? "#fff" : "#221600" });
  pen.stroke(new Path2D(mark));
  return { canvas, size, pixels: new Int32Array(pen.getImageData(0, 0, size, size).data.buffer) };
}

/** Returns a status's sprites: one for each heading of the moving arrow, or a single sprite for any other status.
 * @param {Status} status @param {number} size */
export function sprites(status, size) {
  const key = `${status} ${size} ${isDark()}`;
  let found = cache.get(key);
  if (!found) {
    const length = status === "moving" ? HEADINGS : 1;
    found = Array.from({ length }, (_, step) => paint(status, size, (2 * Math.PI * step) / HEADINGS));
    cache.set(key, found);
  }
  return found;
}

/** Picks the sprite whose heading is nearest to an azimuth.
 * @template T @param {T[]} turned @param {number | null} azimuth */
export const facing = (turned, azimuth) => turned[Math.round(((azimuth ?? 0) * HEADINGS) / 360) % turned.length];
