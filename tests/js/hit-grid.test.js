import assert from "node:assert/strict";
import { test } from "node:test";

import { HitGrid } from "../../static/tracking/js/map/hit-grid.js";

const WIDTH = 203;
const HEIGHT = 101;

/** Returns a grid with markers at these pixels, of which the last is drawn on top. */
function gridOf(...markers) {
  const grid = new HitGrid();
  grid.clear(WIDTH, HEIGHT, markers.length);
  markers.forEach(([x, y], index) => grid.add(index, x, y));
  return grid;
}

test("a click picks the nearest marker, and only within its reach", () => {
  const grid = gridOf([50, 50], [70, 50]);
  assert.deepEqual([grid.pick(59, 50, 14), grid.pick(61, 50, 14), grid.pick(50, 64, 14)], [[0], [1], []]);
});

test("the markers that share the spot follow the nearest, from the top down", () => {
  assert.deepEqual(gridOf([50, 50], [53, 50], [56, 50], [58, 50]).pick(49, 50, 14), [0, 2, 1]);
  assert.deepEqual(gridOf([50, 50], [50, 50], [50, 50]).pick(49, 50, 14), [2, 1, 0]);
});

test("the nearest marker is the one that a look at all of them finds, up to the edges and beyond", () => {
  const markers = Array.from({ length: 60 }, (_, n) => [(n * 89) % WIDTH, (n * n * 37) % HEIGHT]);
  markers.push([WIDTH - 1, HEIGHT - 1]);
  const grid = gridOf(...markers);
  for (let x = -15; x < WIDTH + 15; x += 3) {
    for (let y = -15; y < HEIGHT + 15; y += 3) {
      const distances = markers.map(([east, south]) => Math.hypot(east - x, south - y));
      const least = Math.min(...distances);
      assert.equal(grid.pick(x, y, 14)[0], least < 14 ? distances.lastIndexOf(least) : undefined, `${x}, ${y}`);
    }
  }
});

test("a stack is counted at its top marker, and no marker counts in two", () => {
  const grid = gridOf([20, 20], [21, 20], [22, 20], [100, 50], [150, 80], [156, 80], [162, 80]);
  const stacks = [
    { x: 162, y: 80, count: 2 },
    { x: 22, y: 20, count: 3 },
  ];
  assert.deepEqual(grid.stacks(10), stacks);
  assert.deepEqual(grid.stacks(1), stacks.slice(0, 1));
});

test("a new frame forgets the markers of the one before", () => {
  const grid = gridOf([50, 50], [51, 50]);
  grid.clear(WIDTH, HEIGHT, 0);
  assert.deepEqual([grid.pick(50, 50, 14), grid.stacks(10)], [[], []]);
});
