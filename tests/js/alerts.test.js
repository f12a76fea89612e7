import assert from "node:assert/strict";
import { test } from "node:test";

import "./page-stand-in.js";
import { Alerts, waiting } from "../../static/tracking/js/state/alerts.js";

const EARLIER = "2026-06-10T09:00:00Z";
const NOW = Date.parse("2026-06-10T10:00:00Z") / 1000;
const LATER = "2026-06-10T11:00:00Z";

/** Returns an open warning that nobody has acknowledged, with a cause of its own. */
const alert = (id, fields = {}) => ({
  id,
  vehicle: 1,
  cause: `rule ${id}`,
  severity: "warning",
  opened_at: EARLIER,
  cleared_at: null,
  acknowledged_at: null,
  inhibited_by: null,
  shelved_until: null,
  ...fields,
});

function holding(...alerts) {
  const held = new Alerts();
  held.receive({ type: "alerts", alerts });
  return held;
}

const ids = (alerts) => alerts.map((each) => each.id);
const cards = (held) => held.entries(NOW).map((entry) => entry.alert.id);

test("an alert stays until it is both cleared and acknowledged", () => {
  const held = holding(alert(1), alert(2), alert(3));
  const cleared = { cleared_at: EARLIER };
  const acknowledged = { acknowledged_at: EARLIER };
  const alerts = [alert(1, cleared), alert(2, acknowledged), alert(3, { ...cleared, ...acknowledged })];
  held.receive({ type: "alerts", alerts });
  assert.deepEqual(cards(held), [1, 2]);
});

test("cards that want attention come first, then the graver, the open and the newer", () => {
  const held = holding(
    alert(1, { severity: "critical", acknowledged_at: EARLIER }),
    alert(2, { severity: "critical", cleared_at: EARLIER }),
    alert(3),
    alert(4),
    alert(5, { cleared_at: EARLIER }),
    alert(6, { severity: "info" }),
  );
  assert.deepEqual(cards(held), [2, 4, 3, 5, 6, 1]);
});

test("repeats share the card of the open one, which is loud while any is unacknowledged", () => {
  const held = holding(
    alert(1, { cause: "panic", acknowledged_at: EARLIER }),
    alert(2, { cause: "panic", opened_at: LATER, cleared_at: LATER }),
    alert(3, { cause: "panic", vehicle: 2, acknowledged_at: EARLIER }),
  );
  const [repeated, other] = held.entries(NOW);
  assert.deepEqual(
    [repeated.alert.id, ids(repeated.repeats), waiting(repeated), repeated.loud],
    [1, [1, 2], [2], true],
  );
  assert.deepEqual([ids(other.repeats), other.loud], [[3], false]);
});

test("a shelved alert is quiet until its time on the shelf is over", () => {
  const held = holding(alert(1, { shelved_until: LATER }));
  const loudAt = (now) => held.entries(now)[0].loud;
  assert.deepEqual([loudAt(NOW + 3599), loudAt(NOW + 3600)], [false, true]);
});

test("an inhibited alert is grouped under its cause, and has a quiet card if that is not shown", () => {
  const entries = holding(alert(1), alert(2, { inhibited_by: 1 }), alert(3, { inhibited_by: 99 })).entries(NOW);
  const shown = entries.map((entry) => [entry.alert.id, ids(entry.grouped), entry.loud]);
  assert.deepEqual(shown, [
    [1, [2], true],
    [3, [], false],
  ]);
});

test("after a snapshot the old alerts stay until the new ones come, and are complete at the heartbeat", () => {
  const held = holding(alert(1));
  held.receive({ type: "snapshot", last: true });
  assert.deepEqual([cards(held), held.complete], [[1], false]);
  held.receive({ type: "alerts", alerts: [alert(2)] });
  held.receive({ type: "alerts", alerts: [alert(3)] });
  assert.deepEqual([cards(held), held.complete], [[3, 2], false]);
  held.receive({ type: "heartbeat" });
  assert.deepEqual([cards(held), held.complete], [[3, 2], true]);
});

test("a snapshot that no alert follows empties the list", () => {
  const held = holding(alert(1));
  held.receive({ type: "snapshot", last: true });
  held.receive({ type: "heartbeat" });
  assert.deepEqual(cards(held), []);
});
