import assert from "node:assert/strict";
import { test } from "node:test";

import "./page-stand-in.js";
import { resolutionAt, scaleFor } from "../../static/tracking/js/state/coverage.js";

/** Returns the words that the key has beside a cell's colour. */
const inKey = (scale, cell) => scale.key.find(([colour]) => colour === scale.colour(cell))?.[1];

test("a cell has the colour that the key gives its value, and a limit belongs to the better step", () => {
  const found = [-75, -76, -90, -100, -101, null].map((rss_dbm) => inKey(scaleFor("rss", []), { rss_dbm }));
  assert.deepEqual(found, ["≥ -75 dBm", "-90 … -75 dBm", "-90 … -75 dBm", "-100 … -90 dBm", "< -100 dBm", undefined]);
  assert.equal(inKey(scaleFor("dq", []), { dq: 0 }), "< 18 of 31");
  assert.equal(inKey(scaleFor("samples", []), { samples: 1000 }).trim(), "≥ 1000");
});

test("each base station has a colour, under its name or else its address", () => {
  const scale = scaleFor("base", [
    { address: "690F0001", name: "Hill" },
    { address: "690F0002", name: "" },
  ]);
  const found = ["690F0001", "690F0002", "690F0003", null].map((base) => inKey(scale, { base }));
  assert.deepEqual(found, ["Hill", "690F0002", undefined, undefined]);
});

test("cells get finer with the zoom, between the resolutions 3 and 9", () => {
  assert.deepEqual([0, 8, 10, 12, 19].map(resolutionAt), [3, 6, 7, 9, 9]);
});
