import assert from "node:assert/strict";
import { test } from "node:test";

import { mercatorX, mercatorY, metresBetween } from "../../static/tracking/js/lib/geo.js";

const assertNear = (found, expected, within) => assert.ok(Math.abs(found - expected) <= within, `${found}`);

test("the projection runs from 0 to 1, eastwards and southwards", () => {
  assert.deepEqual([-180, 0, 90, 180].map(mercatorX), [0, 0.5, 0.75, 1]);
  assertNear(mercatorY(0), 0.5, 1e-12);
  assertNear(mercatorY(66.51326), 0.25, 1e-6); // the edge between the first two rows of tiles at zoom 2
  assertNear(mercatorY(-66.51326), 0.75, 1e-6);
});

test("the poles lie at the edges of the map, and not at infinity", () => {
  assertNear(mercatorY(90), 0, 1e-4);
  assertNear(mercatorY(-90), 1, 1e-4);
});

test("distances are those on a sphere with a radius of 6,371 km", () => {
  assert.equal(metresBetween(49.5, 16, 49.5, 16), 0);
  assertNear(metresBetween(49, 16, 50, 16), 111_195, 1);
  assertNear(metresBetween(60, 16, 60, 16.01), 556, 1);
  assertNear(metresBetween(0, 0, 90, 0), 10_007_543, 1);
});

test("a distance across the date line goes the short way", () => {
  assertNear(metresBetween(0, 179.5, 0, -179.5), 111_195, 1);
});
