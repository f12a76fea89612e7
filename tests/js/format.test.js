import assert from "node:assert/strict";
import { test } from "node:test";

import "./page-stand-in.js";
import * as format from "../../static/tracking/js/lib/format.js";

const at = (text) => Date.parse(text) / 1000;
const HOUR_S = 3600;

test("times are written in the site's zone, in summer and in winter", () => {
  assert.equal(format.moment(at("2026-06-10T22:30:05Z")), "2026-06-11 00:30:05");
  assert.equal(format.moment(at("2026-01-10T22:30:05Z")), "2026-01-10 23:30:05");
  assert.equal(format.wallTime(at("2026-06-10T22:30:05Z")), "2026-06-11T00:30:05");
});

test("a recent time has its day only if that is not the site's today", (t) => {
  t.mock.method(Date, "now", () => Date.parse("2026-06-10T22:30:00Z"));
  assert.equal(format.recent(at("2026-06-10T22:00:00Z")), "00:00:00");
  assert.equal(format.recent(at("2026-06-10T21:59:59Z")), "2026-06-10 23:59:59");
});

test("what is typed into a date input is read in the site's zone, on both sides of a change of clocks", () => {
  for (const [typed, meant] of [
    ["2026-06-10", "2026-06-09T22:00:00Z"],
    ["2026-03-29T01:59", "2026-03-29T00:59:00Z"],
    ["2026-03-29T03:00", "2026-03-29T01:00:00Z"],
    ["2026-10-25T01:59", "2026-10-24T23:59:00Z"],
    ["2026-10-25T03:00", "2026-10-25T02:00:00Z"],
  ]) {
    assert.equal(format.fromWallTime(typed), at(meant), typed);
  }
});

test("an empty input, or a year that is half typed, is no time", () => {
  for (const typed of ["", "0002-06-10", "1969-12-31", "2206-06-10T10:00"]) {
    assert.equal(format.fromWallTime(typed), NaN, typed);
  }
});

test("the days on which the clocks change have 23 and 25 hours", () => {
  const hoursOf = (noon) => (format.midnight(at(noon), 1) - format.midnight(at(noon))) / HOUR_S;
  assert.deepEqual(["2026-03-29T10:00Z", "2026-06-10T10:00Z", "2026-10-25T10:00Z"].map(hoursOf), [23, 24, 25]);
  assert.equal(format.midnight(at("2026-01-01T10:00Z"), -1), at("2025-12-30T23:00Z"));
});

test("an unknown amount or position is a dash, and zero is not unknown", () => {
  assert.deepEqual([format.amount(null, "km/h"), format.amount(0, "km/h"), format.amount(7)], ["–", "0 km/h", "7"]);
  assert.deepEqual([format.position(null, 16), format.position(0, -16.123456)], ["–", "0.00000, -16.12346"]);
});

test("a distance turns to kilometres at 1,000 m", () => {
  assert.deepEqual([999, 1000, 1260, 1_234_500].map(format.distance), ["999 m", "1 km", "1.3 km", "1,234.5 km"]);
});

test("a duration is rounded down to the unit that suits it, and is never negative", () => {
  const written = [-5, 99.9, 100, 3599, 3600, 172_799, 172_800].map(format.duration);
  assert.deepEqual(written, ["0 s", "99 s", "1 min", "59 min", "1 h 0 min", "47 h 59 min", "2 d"]);
  assert.deepEqual([format.ago(880, 1000), format.ago(null, 1000)], ["2 min ago", "never"]);
});

test("folding drops case and accents", () => {
  assert.equal(format.folded("ŽĎÁR Příliš"), "zdar prilis");
});
