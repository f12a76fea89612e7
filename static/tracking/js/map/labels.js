// Vehicles' names, drawn where there is room.
import { isDark } from "../lib/dom.js";

const CELL = 8;
const HEIGHT = 16;
const FONT = '600 12px system-ui, "Segoe UI", "Noto Sans", sans-serif';
const MOST_CACHED = 1500;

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

  /** Keeps names off a marker. @param {number} x @param {number} y */
  reserve(x, y) {
    this.#claim(x - 5, y - 5, 10, 10, true);
  }

  /** @param {number} left @param {number} top @param {number} width @param {number} height @param {boolean} force */
  #claim(left, top, width, height, force) {
    const [first, last] = [Math.floor(left / CELL), Math.floor((left + width) / CELL)];
    const [upper, lower] = [Math.floor(top / CELL), Math.floor((top + height) / CELL)];
    if (first < 0 || upper < 0 || last >= this.#columns || lower >= this.#rows) return force;
    for (let row = upper; row <= lower && !force; row++) {
      for (let column = first; column <= last; column++) if (this.#taken[row * this.#columns + column]) return false;
    }
    for (let row = upper; row <= lower; row++) {
      for (let column = first; column <= last; column++) this.#taken[row * this.#columns + column] = 1;
    }
    return true;
  }

  /** To the right of a marker, or else to its left. Returns whether there was room.
   * @param {CanvasRenderingContext2D} pen @param {string} text @param {number} x @param {number} y @param {boolean} force */
  draw(pen, text, x, y, force) {
    const shown = text.length > 26 ? `${text.slice(0, 25)}…` : text;
    const guess = 7 * shown.length; // measuring would cost more than the whole frame
    const right = this.#claim(x + 14, y - 6, guess, 12, force);
    if (!right && !this.#claim(x - 14 - guess, y - 6, guess, 12, false)) return false;
    const image = this.#paint(shown);
    const width = image.width / devicePixelRatio;
    pen.drawImage(image, Math.round(right ? x + 11 : x - 11 - width), Math.round(y - HEIGHT / 2), width, HEIGHT);
    return true;
  }

  /** Outlined text is slow to draw, so each name is drawn once. @param {string} text */
  #paint(text) {
    const key = `${isDark()} ${devicePixelRatio} ${text}`;
    let canvas = this.#painted.get(key);
    if (canvas) return canvas;
    if (this.#painted.size > MOST_CACHED) this.#painted.clear();
    this.#painted.set(key, (canvas = document.createElement("canvas")));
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
