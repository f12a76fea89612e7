// The console's treated roads: the choice of an activity and a zone, the layer, and its legend.
import { byId, el, setText } from "../lib/dom.js";
import { distance, iso, recent, seconds } from "../lib/format.js";
import { asked, gettext, remember } from "../lib/page.js";
import { STATES, TreatedLayer } from "../map/treated-layer.js";
import { api, items } from "../net/api.js";

const EVERY_MS = 5000;
const BEHIND_S = 90; // The page says so when matching is further behind than this.

/** Starts polling for treated roads. Resolves to their layer, or to null on a site with no activity.
 * @param {L.Map} map @param {() => number} now */
export async function showRoadwork(map, now) {
  const activities = await items("/activities");
  if (!activities.length) return null;
  const zones = await items("/zones");
  const activity = byId("activity", HTMLSelectElement);
  const zone = byId("untreated", HTMLSelectElement);
  const layer = new TreatedLayer(map, now);
  const note = byId("roadwork-note");
  let loads = 0;
  let timer = 0;

  /** @param {Record<string, number>} metres */
  function showLegend(metres) {
    const entries = Object.entries(STATES).filter(([state]) => metres[state]);
    const rows = entries.reverse().map(([state, { name, color, weight, dashArray }]) => {
      const sample = el("i");
      const style = !dashArray ? "solid" : state === "untreated" ? "dotted" : "dashed";
      sample.style.borderTop = `${weight}px ${style} ${color}`;
      return el("span", {}, sample, `${name} ${distance(metres[state])}`);
    });
    byId("roadwork-legend").replaceChildren(...rows);
  }

  /** Returns the note to show under the legend, or an empty string. @param {any} found @param {number} hours */
  function explain(found, hours) {
    if (found.problem)
      return `${found.pending_vehicles ? gettext("Not up to date.") : gettext("Drawn as driven.")} ${found.problem}`;
    if (found.pending_vehicles)
      return gettext("Still being matched (vehicles: {count}).", { count: found.pending_vehicles });
    if (now() - seconds(found.matched_to) > BEHIND_S)
      return gettext("Matched up to {time}.", { time: recent(seconds(found.matched_to)) });
    return found.features.length ? "" : gettext("Nothing in the last {hours} h.", { hours });
  }

  async function load() {
    const mine = ++loads;
    const began = Date.now();
    const chosen = activities.find(({ id }) => String(id) === activity.value);
    clearTimeout(timer);
    zone.hidden = !chosen || !zones.length;
    if (!chosen) return setText(note, "");
    const hours = Math.max(24, 2 * Math.max(chosen.limit_major_h, chosen.limit_secondary_h, chosen.limit_minor_h));
    const query = `from=${iso(now() - 3600 * hours)}${zone.value ? `&zone=${zone.value}` : ""}`;
    const found = await api(`/activities/${chosen.id}/roads?${query}`).catch((/** @type {Error} */ error) => error);
    if (mine !== loads) return; // A newer request has replaced this request.
    // After an error the previous roads are drawn again, so that their colours go on ageing.
    showLegend(layer.show(found instanceof Error ? undefined : found.features));
    setText(note, found instanceof Error ? `${gettext("Not up to date.")} ${found.message}` : explain(found, hours));
    timer = setTimeout(load, Math.max(EVERY_MS, 5 * (Date.now() - began)));
  }

  activity.append(...activities.map(({ id, name }) => new Option(name, id)));
  zone.append(...zones.map(({ id, name }) => new Option(gettext("Untreated in {zone}", { zone: name }), id)));
  activity.value = asked.get("activity") ?? localStorage.getItem("activity") ?? activities[0].id;
  activity.value ||= activities[0].id;
  zone.value = asked.get("untreated") ?? "";
  zone.value ||= "";
  activity.onchange = zone.onchange = () => {
    localStorage.setItem("activity", activity.value);
    remember({ activity: activity.value, untreated: zone.value });
    showLegend(layer.show([]));
    setText(note, gettext("Working…"));
    load();
  };
  byId("roadwork").hidden = false;
  setText(note, gettext("Working…"));
  load();
  return layer;
}
