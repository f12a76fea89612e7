import assert from "node:assert/strict";
import { test } from "node:test";

import { fleetOf, frame, labels, row } from "./fleets.js";
import { mercatorX } from "../../static/tracking/js/lib/geo.js";

test("a snapshot in several frames takes effect at its last, and drops the vehicles that it lacks", () => {
  const fleet = fleetOf({ name: "Kept" }, { name: "Gone" });
  const kept = fleet.withId(1);
  fleet.snapshot(frame([row({ name: "Kept" })], { last: false }));
  assert.deepEqual(labels(fleet.byName()), ["Gone", "Kept"]);
  fleet.snapshot(frame([row({ address: "00000003", id: 3, name: "New" })]));
  assert.deepEqual(labels(fleet.byName()), ["Kept", "New"]);
  assert.equal(fleet.withId(1), kept);
});

test("half a snapshot from a lost connection is forgotten", () => {
  const fleet = fleetOf();
  fleet.snapshot(frame([row()], { last: false }));
  fleet.restart();
  fleet.snapshot(frame([]));
  assert.equal(fleet.vehicles.size, 0);
});

test("an upgraded server may send its fields in another order", () => {
  const fleet = fleetOf({});
  fleet.snapshot(frame([["690F8011", "", "Van", 7]], { fields: ["address", "plate", "name", "id"] }));
  assert.equal(fleet.withId(7).label, "Van");
});

test("names are sorted with their numbers as numbers, and again after a renaming", () => {
  const fleet = fleetOf({ name: "Bus 10" }, { name: "bus 9" }, { id: null, name: null });
  assert.deepEqual(labels(fleet.byName()), ["690F8013", "bus 9", "Bus 10"]);
  fleet.update([row({ name: "Bus 1" })]);
  assert.deepEqual(labels(fleet.byName()), ["690F8013", "Bus 1", "bus 9"]);
  assert.equal(fleet.withId(null), undefined);
});

test("a vehicle's status is the worst thing that is known of it", () => {
  for (const [fields, status] of [
    [{ id: null, radio: "lost" }, "unmapped"],
    [{ heard_ts: null, radio: "lost" }, "unheard"],
    [{ radio: "lost", gps: "lost" }, "radio_lost"],
    [{ radio: "unknown", gps: "lost" }, "gps_lost"],
    [{ radio: "unknown", gps: "no_fix" }, "quiet"],
    [{ gps: "no_fix", speed_kmh: 50 }, "no_fix"],
    [{ speed_kmh: 3 }, "moving"],
    [{ speed_kmh: 2 }, "stopped"],
  ]) {
    assert.equal(fleetOf(fields).byName()[0].status, status);
  }
});

test("with no speed, a vehicle is moving until a new fix lies where the last did", () => {
  const fleet = fleetOf({ speed_kmh: null });
  const statusAfter = (fix_ts, lon) => {
    fleet.update([row({ speed_kmh: null, fix_ts, lon })]);
    return fleet.withId(1).status;
  };
  const statuses = [statusAfter(1010, 16.01), statusAfter(1010, 16.01), statusAfter(1020, 16.0101)];
  assert.deepEqual(statuses, ["moving", "moving", "stopped"]);
});

test("a trail has the eight fixes before the latest, and a repeated fix only once", () => {
  const fleet = fleetOf({ lat: null, lon: null, fix_ts: null });
  for (const lon of [1, 2, 3, 4, 5, 5, 6, 7, 8, 9, 10]) fleet.update([row({ fix_ts: 1000 + lon, lon })]);
  const xs = fleet.withId(1).trail.filter((_, index) => index % 2 === 0);
  assert.deepEqual(xs, [2, 3, 4, 5, 6, 7, 8, 9].map(mercatorX));
});

test("inputs are named by the profile, and a tracker has only those that it has reported", () => {
  const fleet = fleetOf({}, { profile: 4 }, { address: "teltonika:350000000000001", known_inputs: 0b101 });
  fleet.profiles = { 4: { names: ["Key", "Door"], inverted: 2 } };
  assert.equal(fleet.wiring(fleet.withId(1)).names.join(), "DI0,DI1,DI2,DI3,DI4,DI5,DI6,DI7,RTS");
  assert.deepEqual(fleet.wiring(fleet.withId(2)), { names: ["Key", "Door"], inverted: 2 });
  assert.equal(fleet.wiring(fleet.withId(3)).names.join(), "Ignition,,DI2,,,,,,");
});
