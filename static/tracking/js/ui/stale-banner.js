// Shows a banner, and marks the whole page as stale, while the page's data is not current.
import { byId, el } from "../lib/dom.js";
import { duration, recent } from "../lib/format.js";
import { gettext } from "../lib/page.js";

/** @import {LiveSocket} from "../net/live.js" */

/** @type {Record<string, {text: string, withLogin: boolean}>} */
const reports = {};
let shown = "";

/** Shows or clears one source's reason. If both sources have a reason, the socket's is shown, as it is more exact.
 * @param {"socket" | "refresh"} source @param {string} why empty when all is well @param {boolean} [loggedOut] */
export function showStale(source, why, loggedOut = false) {
  reports[source] = { text: why, withLogin: loggedOut };
  const { text, withLogin } = [reports.socket, reports.refresh].find((each) => each?.text) ?? reports[source];
  if (text === shown) return;
  shown = text;
  const href = `/login?next=${encodeURIComponent(location.pathname + location.search)}`;
  byId("stale").replaceChildren(text, " ", withLogin ? el("a", { href }, gettext("Log in")) : "");
  byId("stale").hidden = !text;
  document.body.classList.toggle("is-stale", !!text);
}

/** Returns the reason why the page is not live, or an empty string. @param {LiveSocket} live */
export function whyStale({ state, health, trueAt }) {
  /** @type {Record<string, string>} */
  const reasons = {
    logged_out: gettext("You have been logged out."),
    lost: gettext("The connection to the server is lost. Reconnecting…"),
    database: gettext("The database is not available."),
    gateway: gettext("No gateway is receiving."),
    behind: gettext("The gateway is {age} behind. What it receives is being kept.", { age: duration(health.behind_s) }),
    spool_full: gettext("The spool is full, and reports are being lost."),
    worker: gettext("No worker is at work: silence raises no alert, and nobody is notified."),
  };
  const present = (state === "open" ? health.problems : [state]).map((name) => reasons[name]).filter(Boolean);
  const since = trueAt ? gettext("NOT LIVE since {time}.", { time: recent(trueAt) }) : gettext("NOT LIVE.");
  return present.length ? `${since} ${present.join(" ")}` : "";
}
