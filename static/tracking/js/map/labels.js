// Draws vehicles' names where there is room, and the count of the vehicles that share a spot.
// A grid of cells records which parts of the screen are taken in the current frame.
import { isDark } from "../lib/dom.js";

const CELL = 8; // pixels
const HEIGHT = 16; // of a name, in pixels
const FONT = '600 12px system-ui, "Segoe UI", "Noto Sans", sans-serif';
const MOST_CACHED = 1500;
const LONGEST = 26; // A name with more characters is cut short.

const cell = (/** @type {number} */ pixels) => Math.floor(pixels / CELL);

export class Labels {
  /** @type {Map<string, HTMLCanvasElement>} */
  #painted = new Map();
  #taken = new Uint8Array();
  #columns = 0;
  #rows = 0;

  /** Starts a frame. @param {number} width @param {number} height */
  clear(width, height) {
    [this.#columns, this.#rows] = [Math.ceil(width / CELL), Math.ceil(height / CELL)];
    this.#taken = new Uint8Array(this.#columns * this.#rows);
  }

  /** Reserves a marker's cells, so that no name covers the marker. @param {number} x @param {number} y */
  reserve(x, y) {
    this.#take(x - 5, y - 5, 10, 10);
  }

  /** @param {number} left @param {number} top @param {number} width @param {number} height */
  #isFree(left, top, width, height) {
    const first = cell(left);
    const last = cell(left + width);
    const upper = cell(top);
    const lower = cell(top + height);
    if (first < 0 || upper < 0 || last >= this.#columns || lower >= this.#rows) return false;
    for (let row = upper; row <= lower; row++) {
      for (let column = first; column <= last; column++) if (this.#taken[row * this.#columns + column]) return false;
    }
    return true;
  }

  /** @param {number} left @param {number} top @param {number} width @param {number} height */
  #take(left, top, width, height) {
    const first = Math.max(0, cell(left));
    const last = Math.min(this.#columns - 1, cell(left + width));
    const lower = Math.min(this.#rows - 1, cell(top + height));
    for (let row = Math.max(0, cell(top)); row <= lower; row++) {
      for (let column = first; column <= last; column++) this.#taken[row * this.#columns + column] = 1;
    }
  }

  /** Draws a name to the right of a marker, or else to its left. Returns whether there was room.
   * @param {CanvasRenderingContext2D} pen @param {string} text @param {number} x @param {number} y @param {boolean} force */
  draw(pen, text, x, y, force) {
    const guess = 7 * Math.min(text.length, LONGEST); // Measuring the text would cost more than the whole frame.
    const right = force || this.#isFree(x + 14, y - 6, guess, 12);
    if (!right && !this.#isFree(x - 14 - guess, y - 6, guess, 12)) return false;
    this.#take(right ? x + 14 : x - 14 - guess, y - 6, guess, 12);
    const shown = text.length > LONGEST ? `${text.slice(0, LONGEST - 1)}…` : text;
    const image = this.#paint(shown);
    const width = image.width / devicePixelRatio;
    pen.drawImage(image, Math.round(right ? x + 11 : x - 11 - width), Math.round(y - HEIGHT / 2), width, HEIGHT);
    return true;
  }

  /** Draws a count at a marker's upper left.
   * @param {CanvasRenderingContext2D} pen @param {number} count @param {number} x @param {number} y */
  drawCount(pen, count, x, y) {
    const [ink, paper] = isDark() ? ["#11161c", "#e6ebf0"] : ["#fff", "#1b232c"];
    const width = 10 + 7 * String(count).length;
    Object.assign(pen, { font: FONT, textAlign: "center", textBaseline: "middle", lineWidth: 1.5 });
    Object.assign(pen, { fillStyle: paper, strokeStyle: ink });
    pen.beginPath();
    pen.roundRect(x - 3 - width, y - 21, width, 17, 8.5);
    pen.fill();
    pen.stroke();
    pen.fillStyle = ink;
    pen.fillText(String(count), x - 3 - width / 2, y - 12);
  }

  /** Returns a cached image of a name, because outlined text is slow to draw. @param {string} text */
  #paint(text) {
    const key = `${isDark()} ${devicePixelRatio} ${text}`;
    let canvas = this.#painted.get(key);
    if (canvas) return canvas;
    if (this.#painted.size > MOST_CACHED) this.#painted.clear();
    canvas = document.createElement("canvas");
    this.#painted.set(key, canvas);
    const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    pen.font = FONT;
    canvas.width = Math.ceil((pen.measureText(text).width + 6) * devicePixelRatio);
    canvas.height = Math.round(HEIGHT * devicePixelRatio);
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { font: FONT, textBaseline: "middle", lineJoin: "round", lineWidth: 3 });
    [pen.strokeStyle, pen.fillStyle] = isDark() ? ["#11161c", "#e6ebf0"] : ["#fff", "#1b232c"];
    pen.strokeText(text, 3, HEIGHT / 2 + 1);
    pen.fillText(text, 3, HEIGHT / 2 + 1);
    return canvas;
  }
}
