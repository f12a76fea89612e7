import assert from "node:assert/strict";
import { test } from "node:test";

import "./page-stand-in.js";
import { mercatorX, mercatorY } from "../../static/tracking/js/lib/geo.js";
import { Track } from "../../static/tracking/js/state/track.js";

const BLANK = { ts: 0, lat: 0, lon: 0, speed_kmh: 50, azimuth_deg: null, lines: null, gap: false };

function trackOf(points, roads) {
  const rows = points.map((point) => Object.values({ ...BLANK, ...point }));
  return new Track(1, { name: "Truck", fields: Object.keys(BLANK), points: rows, roads });
}

function assertAt({ mark }, lat, lon) {
  assert.ok(Math.hypot(mark.x - mercatorX(lon), mark.y - mercatorY(lat)) < 1e-9, `${mark.x}, ${mark.y}`);
}

test("there is no marker before the first fix", () => {
  assert.equal(trackOf([{ ts: 100 }]).at(99).mark, null);
  assert.equal(trackOf([]).at(99).mark, null);
});

test("the marker glides between fixes, while the readout keeps the last one", () => {
  const track = trackOf([{ ts: 100 }, { ts: 200, lon: 0.04 }]);
  assertAt(track.at(125), 0, 0.01);
  assert.deepEqual([track.at(199).fix.ts, track.at(200).fix.ts], [100, 200]);
});

test("the marker follows the road at an even pace, if the road is known", () => {
  const road = [
    [0, 0],
    [0, 0],
    [0, 0.03],
    [0.01, 0.03],
  ];
  const track = trackOf([{ ts: 100 }, { ts: 200, lat: 0.01, lon: 0.03 }], [[1, road]]);
  assertAt(track.at(150), 0, 0.02);
  assertAt(track.at(190), 0.006, 0.03);
});

test("between two fixes at one place the marker stays there", () => {
  const parked = { lat: 49.5, lon: 16, speed_kmh: 0 };
  const moment = trackOf([100, 200].map((ts) => ({ ...parked, ts }))).at(150);
  assertAt(moment, 49.5, 16);
  assert.equal(moment.mark.status, "stopped");
});

test("in a gap the marker waits, silent, at the last fix", () => {
  const track = trackOf([{ ts: 100 }, { ts: 5000, lon: 1, gap: true }]);
  assertAt(track.at(4999), 0, 0);
  assert.deepEqual([track.at(100).mark.status, track.at(101).mark.status], ["moving", "quiet"]);
});

test("the vehicle falls silent 65 s after its last fix", () => {
  const track = trackOf([{ ts: 100 }]);
  assert.deepEqual([track.at(164).mark.status, track.at(165).mark.status], ["moving", "quiet"]);
});

test("position, speed and inputs each hold until a point carries them again", () => {
  const track = trackOf([
    { ts: 100, azimuth_deg: 90, lines: 1 },
    { ts: 110, speed_kmh: null },
    { ts: 120, lat: null, lon: null, speed_kmh: null, lines: 0 },
  ]);
  const { fix, motion, inputs, mark } = track.at(130);
  assert.deepEqual([fix.ts, motion.ts, inputs.ts, mark.azimuth_deg], [110, 100, 120, 90]);
});

function silentTrack(more) {
  const fields = Object.keys(BLANK);
  return new Track(1, { name: "Truck", fields, points: [Object.values({ ...BLANK, ts: 100 })], ...more });
}

test("a parked vehicle is at its stop, even with no fix in the period", () => {
  const track = silentTrack({ stops: [{ from_ts: 0, to_ts: 9000, lat: 0.01, lon: 0.02 }] });
  for (const at of [50, 8000]) {
    assertAt(track.at(at), 0.01, 0.02);
    assert.equal(track.at(at).mark.status, "stopped");
  }
});

test("a lost vehicle is drawn as silent at its last fix", () => {
  const track = silentTrack({ unknown: [{ from_ts: 100, to_ts: 9000 }] });
  assert.deepEqual([track.at(8000).mark.status, track.at(8000).lost.from_ts], ["quiet", 100]);
});
