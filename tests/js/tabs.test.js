import assert from "node:assert/strict";
import { test } from "node:test";

import { Tabs } from "../../static/tracking/js/lib/tabs.js";

/** Returns a browser whose tabs hear one another whenever time passes. */
function browser(t) {
  const channels = [];
  const posted = [];
  let nowMs = 0;
  let hidePage;
  t.mock.method(performance, "now", () => nowMs);
  t.mock.method(Date, "now", () => nowMs);
  globalThis.addEventListener = (_name, listener) => (hidePage = listener);
  globalThis.BroadcastChannel = class {
    constructor() {
      channels.push(this);
    }
    postMessage(data) {
      for (const other of channels) if (other !== this) posted.push(() => other.onmessage({ data }));
    }
  };
  return {
    open() {
      const tabs = new Tabs();
      const channel = channels.at(-1);
      const crash = () => (channel.onmessage = () => {});
      return { leads: (fitness) => tabs.leads(fitness), sayGoodbye: hidePage, crash };
    },
    pass(ms) {
      while (posted.length) posted.shift()();
      nowMs += ms;
    },
  };
}

function twoTabs(t) {
  const { open, pass } = browser(t);
  const older = open();
  pass(1000);
  const newer = open();
  pass(1000);
  return { older, newer, pass };
}

test("a lone tab leads once it has listened for others", (t) => {
  const { open, pass } = browser(t);
  const tab = open();
  assert.equal(tab.leads(0), false);
  pass(301);
  assert.equal(tab.leads(0), true);
});

test("the older of two equal tabs leads, until the newer is fitter", (t) => {
  const { older, newer, pass } = twoTabs(t);
  assert.deepEqual([older.leads(0), newer.leads(0)], [true, false]);
  newer.leads(1);
  pass(1);
  assert.deepEqual([older.leads(0), newer.leads(1)], [false, true]);
});

test("a tab takes over at once from one that is closed", (t) => {
  const { older, newer, pass } = twoTabs(t);
  older.sayGoodbye();
  pass(1);
  assert.equal(newer.leads(0), true);
});

test("a hidden tab keeps the lead by answering, and loses it five seconds after a crash", (t) => {
  const { older, newer, pass } = twoTabs(t);
  const leadsEachSecond = (seconds) =>
    Array.from({ length: seconds }, () => {
      const leads = newer.leads(0);
      pass(1000);
      return leads;
    });
  assert.equal(leadsEachSecond(20).includes(true), false);
  older.crash();
  assert.deepEqual(leadsEachSecond(6), [false, false, false, false, false, true]);
});
