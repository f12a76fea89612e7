// A spatial index of the markers on screen. It finds the markers near a pixel, and the markers that hide one another.
//
// The screen is divided into square cells, and each cell has a linked list of its markers, topmost first. The lists are
// kept in typed arrays and rebuilt for every frame. A search reads only the cells within its reach.

const CELL = 8; // pixels
const HIDDEN_WITHIN = 8; // Markers closer than this many pixels count as sharing a spot.

export class HitGrid {
  #columns = 0;
  #rows = 0;
  /** `#top` holds each cell's topmost marker, and `#below` each marker's next marker in its cell. -1 means none. */
  #top = new Int32Array();
  #below = new Int32Array();
  #xs = new Float32Array();
  #ys = new Float32Array();

  /** Starts a frame. @param {number} width @param {number} height @param {number} count of markers */
  clear(width, height, count) {
    [this.#columns, this.#rows] = [Math.ceil(width / CELL), Math.ceil(height / CELL)];
    this.#top = new Int32Array(this.#columns * this.#rows).fill(-1);
    this.#below = new Int32Array(count);
    this.#xs = new Float32Array(count);
    this.#ys = new Float32Array(count);
  }

  /** Adds a marker. Markers must be added in the order in which they are drawn.
   * @param {number} index @param {number} x @param {number} y */
  add(index, x, y) {
    const cell = Math.floor(y / CELL) * this.#columns + Math.floor(x / CELL);
    this.#below[index] = this.#top[cell];
    this.#top[cell] = index;
    this.#xs[index] = x;
    this.#ys[index] = y;
  }

  /** @param {number} index @param {number} x @param {number} y */
  #distance(index, x, y) {
    return Math.hypot(this.#xs[index] - x, this.#ys[index] - y);
  }

  /** @param {number} x @param {number} y @param {number} reach */
  #within(x, y, reach) {
    const found = [];
    const cell = (/** @type {number} */ at, /** @type {number} */ count) =>
      Math.max(0, Math.min(count - 1, Math.floor(at / CELL)));
    for (let row = cell(y - reach, this.#rows); row <= cell(y + reach, this.#rows); row++)
      for (let column = cell(x - reach, this.#columns); column <= cell(x + reach, this.#columns); column++)
        for (let index = this.#top[row * this.#columns + column]; index >= 0; index = this.#below[index])
          if (this.#distance(index, x, y) < reach) found.push(index);
    return found;
  }

  /** Returns the index of the nearest marker within reach, then of the markers that share its spot, topmost first.
   * @param {number} x @param {number} y @param {number} reach */
  pick(x, y, reach) {
    const near = this.#within(x, y, reach);
    const [nearest] = near.sort((a, b) => this.#distance(a, x, y) - this.#distance(b, x, y) || b - a);
    if (nearest === undefined) return [];
    const others = this.#within(this.#xs[nearest], this.#ys[nearest], HIDDEN_WITHIN);
    return [nearest, ...others.filter((index) => index !== nearest).sort((a, b) => b - a)];
  }

  /** Returns the spots where a marker hides other markers, each with its count. @param {number} most */
  stacks(most) {
    const counted = new Uint8Array(this.#xs.length);
    const found = [];
    for (let index = counted.length - 1; index >= 0 && found.length < most; index--) {
      if (counted[index]) continue;
      const [x, y] = [this.#xs[index], this.#ys[index]];
      const members = this.#within(x, y, HIDDEN_WITHIN).filter((each) => !counted[each]);
      for (const each of members) counted[each] = 1;
      if (members.length > 1) found.push({ x, y, count: members.length });
    }
    return found;
  }
}
