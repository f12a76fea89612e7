// Follows alerts on every page but the console, and shows a banner that links each critical alert to the console.
import { byId, el } from "../lib/dom.js";
import { amount, recent, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { LiveSocket } from "../net/live.js";
import { Alerts, heading } from "../state/alerts.js";
import { LiveStatus } from "../ui/live-status.js";

/** @import {Alert, Entry} from "../state/alerts.js" */

const MOST_NAMED = 3;

const consoleUrl = (/** @type {Alert} */ { id, vehicle }) => `/?${vehicle ? `vehicle=${vehicle}&` : ""}alert=${id}`;
const alerts = new Alerts();
const liveStatus = new LiveStatus((alert) => location.assign(consoleUrl(alert)));
const live = new LiveSocket("/ws/alerts", { restart: () => {}, frame: receive, changed: render });
let shown = "";

/** @param {any} frame */
function receive(frame) {
  alerts.receive(frame);
  if (frame.type === "alert") render();
}

function render() {
  const entries = alerts.entries(live.now());
  liveStatus.render(live, entries, alerts.complete);
  showBanner(entries.filter(({ alert, loud }) => loud && alert.severity === "critical"));
}

/** Names the newest alerts, so that old unacknowledged alerts cannot push a new alert out of the banner.
 * @param {Entry[]} critical */
function showBanner(critical) {
  const newest = (/** @type {Entry} */ { repeats }) => repeats.reduce((most, { id }) => Math.max(most, id), 0);
  const named = critical.sort((a, b) => newest(b) - newest(a)).slice(0, MOST_NAMED);
  const links = named.map(({ alert, repeats }) => ({
    href: consoleUrl(alert),
    text: heading(alert),
    note: `${repeats.length > 1 ? `${amount(repeats.length)}×, ` : ""}${recent(seconds(alert.opened_at))}`,
  }));
  const more = critical.length - named.length;
  if (more) links.push({ href: "/", text: gettext("And {count} more.", { count: amount(more) }), note: "" });
  if (JSON.stringify(links) === shown) return;
  shown = JSON.stringify(links);
  byId("alarm").replaceChildren(
    ...links.map(({ href, text, note }) => el("span", {}, el("a", { href }, text), " ", el("small", {}, note))),
  );
  byId("alarm").hidden = !links.length;
}

setInterval(render, 1000);
