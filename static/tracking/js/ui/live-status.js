// Updates the live indicators on every page: the connection light, the alert count, the tab's title and the sound.
import { byId, setText } from "../lib/dom.js";
import { clock } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { AlertNotifier } from "./alert-notifier.js";
import { showStale, whyStale } from "./stale-banner.js";

/** @import {LiveSocket} from "../net/live.js" */
/** @import {Alert, Entry} from "../state/alerts.js" */

export class LiveStatus {
  #title = document.title;
  #notifier;

  /** @param {(alert: Alert) => void} go shows an alert's vehicle */
  constructor(go) {
    this.#notifier = new AlertNotifier(go);
  }

  /** Updates the indicators, and returns whether the page is stale.
   * @param {LiveSocket} live @param {Entry[]} entries @param {boolean} complete whether all alerts have arrived */
  render(live, entries, complete) {
    const loud = entries.filter((entry) => entry.loud);
    const why = whyStale(live);
    const connected = live.state === "open";
    showStale("socket", why, live.state === "logged_out");
    if (live.state !== "connecting")
      setText(byId("live"), why ? gettext("NOT LIVE.") : `${gettext("Live")} ${clock(live.now())}`);
    byId("live").classList.toggle("on", connected && !why);
    setText(byId("alert-count"), String(loud.length));
    byId("alert-count").hidden = !loud.length;
    const warning = why ? `⚠ ${gettext("NOT LIVE.")} ` : "";
    const count = loud.length ? `(${loud.length}) ` : "";
    const title = `${warning}${count}${this.#title}`;
    if (document.title !== title) document.title = title;
    this.#notifier.update(loud, { complete, connected, stale: !!why });
    return !!why;
  }
}
