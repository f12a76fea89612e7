// What keeps every page on watch: the live light, the count of alerts, the tab's title and the sound.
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

  /** @param {(alert: Alert) => void} go to its vehicle */
  constructor(go) {
    this.#notifier = new AlertNotifier(go);
  }

  /** Returns whether the page is stale.
   * @param {LiveSocket} live @param {Entry[]} entries @param {boolean} complete all the alerts have come */
  render(live, entries, complete) {
    const [loud, why, connected] = [entries.filter((entry) => entry.loud), whyStale(live), live.state === "open"];
    showStale("socket", why, live.state === "logged_out");
    if (live.state !== "connecting")
      setText(byId("live"), why ? gettext("NOT LIVE.") : `${gettext("Live")} ${clock(live.now())}`);
    byId("live").classList.toggle("on", connected && !why);
    setText(byId("alert-count"), String(loud.length));
    byId("alert-count").hidden = !loud.length;
    const title = `${why ? `⚠ ${gettext("NOT LIVE.")} ` : ""}${loud.length ? `(${loud.length}) ` : ""}${this.#title}`;
    if (document.title !== title) document.title = title;
    this.#notifier.update(loud, { complete, connected, stale: !!why });
    return !!why;
  }
}
