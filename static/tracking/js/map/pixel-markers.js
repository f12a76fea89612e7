// Draws hundreds or thousands of small markers by copying their pixels into one ImageData.
//
// That is several times faster than a drawImage call for each marker. The cost is that a pixel is either opaque or
// left out, so the markers have hard edges.
import { facing, sprites } from "../lib/sprites.js";

/** @import {Sprite, Status} from "../lib/sprites.js" */

// The image extends this far beyond the canvas. That is over half of any sprite, so no pixel needs clipping.
const MARGIN = 16;

/** Returns a sprite's opaque pixels as pairs of numbers: the offset from the sprite's middle, in an image of the
 * given width, and the colour.
 * @param {Sprite} sprite @param {number} width */
function stamp({ size, pixels }, width) {
  const pairs = [];
  for (let index = 0; index < pixels.length; index++) {
    const [dx, dy] = [(index % size) - (size >> 1), Math.floor(index / size) - (size >> 1)];
    if (pixels[index] >>> 24 > 140) pairs.push(dy * width + dx, pixels[index] | 0xff000000);
  }
  return Int32Array.from(pairs);
}

export class PixelMarkers {
  #image = new ImageData(1, 1);
  #screen = new Int32Array();
  #width = 0;
  /** @type {Map<Status, Int32Array[]>} */
  #stamps = new Map();
  /** @type {(status: Status) => number} */
  #sizeOf = () => 0;

  /** Starts a frame. All sizes are in the canvas's pixels.
   * @param {HTMLCanvasElement} canvas @param {(status: Status) => number} sizeOf */
  clear(canvas, sizeOf) {
    const [width, height] = [canvas.width + 2 * MARGIN, canvas.height + 2 * MARGIN];
    if (this.#image.width !== width || this.#image.height !== height) this.#image = new ImageData(width, height);
    this.#screen = new Int32Array(this.#image.data.buffer).fill(0);
    this.#width = width;
    this.#sizeOf = sizeOf;
    this.#stamps.clear();
  }

  /** @param {Status} status @param {number | null} azimuth @param {number} x @param {number} y */
  add(status, azimuth, x, y) {
    const screen = this.#screen;
    const pairs = facing(this.#stamps.get(status) ?? this.#prepare(status), azimuth);
    const middle = ((y | 0) + MARGIN) * this.#width + (x | 0) + MARGIN;
    for (let index = 0; index < pairs.length; index += 2) screen[middle + pairs[index]] = pairs[index + 1];
  }

  /** @param {Status} status */
  #prepare(status) {
    const turned = sprites(status, this.#sizeOf(status)).map((sprite) => stamp(sprite, this.#width));
    this.#stamps.set(status, turned);
    return turned;
  }

  /** Copies the image to the canvas, replacing everything there. @param {CanvasRenderingContext2D} pen */
  show(pen) {
    pen.putImageData(this.#image, -MARGIN, -MARGIN);
  }
}
