import assert from "node:assert/strict";
import { test } from "node:test";

import "./page-stand-in.js";
import { askedNumbers, gettext, remember } from "../../static/tracking/js/lib/page.js";
import { keep, recall } from "../../static/tracking/js/lib/preferences.js";
import { facing, HEADINGS } from "../../static/tracking/js/lib/sprites.js";

test("a text is translated if it can be, and its values are filled in as they are", () => {
  assert.equal(gettext("Vehicle {name} of {count}", { name: "$& {count}", count: 0 }), "Vozidlo $& {count} z 0");
  assert.equal(gettext("Only {name}", { name: "Van" }), "Only Van");
});

test("numbers are taken from the URL only if all of them are numbers", () => {
  assert.deepEqual(["near", "bad", "absent"].map(askedNumbers), [[49.5, 16.25], [], []]);
});

test("changes to the view reach the URL together, and an empty value removes its name", (t) => {
  const timers = [];
  t.mock.method(globalThis, "setTimeout", (callback) => timers.push(callback));
  const urls = [];
  globalThis.history = { replaceState: (_state, _title, url) => urls.push(url) };
  remember({ bad: "", zoom: 3 });
  remember({ zoom: 0, group: null });
  assert.deepEqual(urls, []);
  for (const callback of timers) callback();
  assert.deepEqual(urls, ["?near=49.5,16.25&zoom=0"]);
});

test("a preference is recalled, and a browser that refuses storage recalls none", () => {
  const stored = new Map();
  globalThis.localStorage = { getItem: (name) => stored.get(name), setItem: (name, value) => stored.set(name, value) };
  keep("theme", "dark");
  assert.equal(recall("theme"), "dark");

  const refuse = () => assert.fail("storage is forbidden");
  globalThis.localStorage = { getItem: refuse, setItem: refuse };
  keep("theme", "light");
  assert.equal(recall("theme"), null);
});

test("a marker takes the sprite of the nearest heading, round through north", () => {
  const arrows = Array.from({ length: HEADINGS }, (_, step) => (360 * step) / HEADINGS);
  const headings = [null, 5, 6, 90, 359].map((azimuth) => facing(arrows, azimuth));
  assert.deepEqual(headings, [0, 0, 11.25, 90, 0]);
  assert.equal(facing(["dot"], 200), "dot");
});
