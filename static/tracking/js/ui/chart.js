// Charts a track's speed, altitude, signal and named inputs over time.
// The chart is painted once on a backdrop canvas, so that moving the cursor only copies that image.
import { el, themeColour } from "../lib/dom.js";
import { amount, clock, day, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";

/** @import {Track} from "../state/track.js" */

// These sizes are in CSS pixels.
const LEFT = 120; // the margin that holds the names
const RIGHT = 8; // the right margin
const LANE = 36; // the height of a quantity's graph
const BAR = 14; // the height of an input's bar
const AXIS = 16; // the height of the time axis
/** @type {[string, "speed_kmh" | "altitude_m" | "rss_dbm", string][]} */
const QUANTITIES = [
  [gettext("Speed"), "speed_kmh", "km/h"],
  [gettext("Altitude"), "altitude_m", "m"],
  [gettext("Signal"), "rss_dbm", "dBm"],
];

export class Chart {
  #canvas;
  #backdrop = el("canvas");
  /** @type {Track | undefined} */
  #track;
  #period = [0, 1];
  #at = 0;
  #width = 0;

  /** @param {HTMLCanvasElement} canvas @param {(at: number) => void} seek */
  constructor(canvas, seek) {
    this.#canvas = canvas;
    canvas.onpointerdown = canvas.onpointermove = ({ buttons, offsetX }) => {
      const [from, to] = this.#period;
      if (buttons)
        seek(from + Math.max(0, Math.min(0.99999, (offsetX - LEFT) / (this.#width - LEFT - RIGHT))) * (to - from));
    };
    new ResizeObserver(() => this.#width === canvas.clientWidth || this.#paint()).observe(canvas);
    document.addEventListener("theme", () => this.#paint());
  }

  /** @param {Track | undefined} track @param {number} from @param {number} to */
  show(track, from, to) {
    this.#track = track;
    this.#period = [from, to];
    this.#paint();
  }

  /** @param {number} at */
  #x(at) {
    return LEFT + ((at - this.#period[0]) / (this.#period[1] - this.#period[0])) * (this.#width - LEFT - RIGHT);
  }

  /** @param {number} at */
  moveCursor(at) {
    this.#at = at;
    const pen = this.#canvas.getContext("2d");
    const { width, height } = this.#backdrop;
    if (!pen || !width) return;
    pen.clearRect(0, 0, width, height);
    pen.drawImage(this.#backdrop, 0, 0);
    pen.fillStyle = themeColour("text");
    pen.fillRect(this.#x(at) * devicePixelRatio - 1, 0, 2, height - AXIS * devicePixelRatio);
  }

  #paint() {
    const track = this.#track;
    const lines = track?.namedInputs ?? [];
    const quantities = track?.fixes.length ? QUANTITIES : [];
    const height = quantities.length * LANE + lines.length * BAR + AXIS;
    this.#width = this.#canvas.clientWidth;
    this.#canvas.style.height = `${height}px`;
    for (const canvas of [this.#canvas, this.#backdrop]) {
      Object.assign(canvas, { width: this.#width * devicePixelRatio, height: height * devicePixelRatio });
    }
    const pen = /** @type {CanvasRenderingContext2D} */ (this.#backdrop.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textBaseline: "top", strokeStyle: themeColour("accent") });
    if (track) {
      quantities.forEach((quantity, index) => this.#lane(pen, track, quantity, index * LANE));
      lines.forEach(({ name, on }, index) => this.#bar(pen, name, on, quantities.length * LANE + index * BAR));
      pen.fillStyle = "#e0262d";
      for (const alert of track.alerts) pen.fillRect(this.#x(seconds(alert.opened_at)) - 1, 0, 2, 5);
    }
    const [from, to] = this.#period;
    const ticks = this.#width > 600 ? 6 : 2;
    pen.fillStyle = themeColour("dim");
    for (let tick = 0; tick <= ticks; tick++) {
      const at = from + ((to - from) * tick) / ticks;
      pen.textAlign = tick === 0 ? "left" : tick === ticks ? "right" : "center";
      pen.fillText(to - from > 2 * 86400 ? day(at) : clock(at).slice(0, -3), this.#x(at), height - AXIS + 4);
    }
    this.moveCursor(this.#at);
  }

  /** @param {CanvasRenderingContext2D} pen @param {string} name @param {number} top @param {number} height */
  #frame(pen, name, top, height) {
    pen.fillStyle = themeColour("raised");
    pen.fillRect(LEFT, top, this.#width - LEFT - RIGHT, height - 3);
    pen.fillStyle = themeColour("text");
    pen.fillText(name, 0, top + 1, LEFT - 6);
  }

  /** @param {CanvasRenderingContext2D} pen @param {Track} track @param {typeof QUANTITIES[0]} quantity @param {number} top */
  #lane(pen, track, [name, field, unit], top) {
    this.#frame(pen, name, top, LANE);
    const values = track.fixes.flatMap((point) => point[field] ?? []);
    if (!values.length) return;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    pen.fillStyle = themeColour("dim");
    pen.fillText(`${amount(low)} … ${amount(high, unit)}`, 0, top + 15, LEFT - 6);
    pen.beginPath();
    let broken = true;
    for (const point of track.fixes) {
      const value = point[field];
      broken ||= point.gap || (field === "rss_dbm" && point.radio_down);
      if (value === null) continue;
      const [x, y] = [this.#x(point.ts), top + LANE - 5 - ((value - low) / (high - low || 1)) * (LANE - 8)];
      if (broken) pen.moveTo(x - 1, y);
      pen.lineTo(x, y);
      broken = false;
    }
    pen.stroke();
  }

  /** @param {CanvasRenderingContext2D} pen @param {string} name @param {number[][]} periods @param {number} top */
  #bar(pen, name, periods, top) {
    this.#frame(pen, name, top, BAR);
    pen.beginPath();
    for (const [start, end] of periods)
      pen.rect(this.#x(start), top + 1, Math.max(1, this.#x(end) - this.#x(start)), BAR - 5);
    pen.fillStyle = themeColour("accent");
    pen.fill();
  }
}
