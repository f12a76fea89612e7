import assert from "node:assert/strict";
import { test } from "node:test";

import { fleetOf, labels } from "./fleets.js";
import { choose } from "../../static/tracking/js/state/selection.js";

const depot = () =>
  fleetOf(
    { name: "Bus", group: 1, speed_kmh: 30, lat: 49.6, heard_ts: 900 },
    { name: "Crane", group: 2, heard_ts: null, lat: null, lon: null },
    { name: "Plough Žďár", group: 1, plate: "1J2 3456", radio: "lost", speed_kmh: 90, lat: 49.7, heard_ts: 100 },
    { name: "Van", group: 1, speed_kmh: 60, lat: 49.51 },
  );

function chosen(choice, fleet = depot(), drives = new Map()) {
  return choose(fleet.byName(), { search: "", status: "", group: "", sort: "", near: [], ...choice }, drives);
}

const ids = (...given) => chosen(...given).rows.map((vehicle) => vehicle.id);

test("a search needs each of its words in the name, plate or address, however they are written", () => {
  for (const search of ["zdar PLO", " ŽĎÁR ", "1j23456", "1J2 3456", "690F8013", "0x690f8013", "690F8013h"]) {
    assert.deepEqual(labels(chosen({ search }).rows), ["Plough Žďár"], search);
  }
  assert.deepEqual(ids({ search: "plough van" }), []);
});

test("the counts follow every filter but the status", () => {
  const { rows, counts } = chosen({ group: "1", status: "moving" });
  assert.deepEqual([labels(rows), counts], [["Bus", "Van"], { "": 3, moving: 2, radio_lost: 1 }]);
});

test("by status, an alarm comes before the worst status, and equals stay in the order of their names", () => {
  const fleet = depot();
  assert.deepEqual(ids({ sort: "status" }, fleet), [3, 1, 4, 2]);
  fleet.withId(4).alarm = true;
  assert.deepEqual(ids({ sort: "status" }, fleet), [4, 3, 1, 2]);
});

test("by speed, the last speed of a lost vehicle does not count", () => {
  assert.deepEqual(ids({ sort: "speed" }), [4, 1, 2, 3]);
});

test("by when they were heard, the longest silent come first and the never heard last", () => {
  assert.deepEqual(ids({ sort: "heard" }), [3, 1, 4, 2]);
});

test("by nearness, those with a drive time come first, then by straight line, then those with no position", () => {
  const choice = { sort: "near", near: [49.5, 16] };
  assert.deepEqual(ids(choice), [4, 1, 3, 2]);
  const drives = new Map([
    [3, { drive_s: 5000 }],
    [1, { drive_s: null }],
  ]);
  assert.deepEqual(ids(choice, depot(), drives), [3, 4, 1, 2]);
});

test("an unknown order in the URL, or nearness to no place, leaves the order of names", () => {
  for (const sort of ["toString", "near"]) assert.deepEqual(ids({ sort }), [1, 2, 3, 4]);
});
