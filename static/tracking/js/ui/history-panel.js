// The history page's side panel: each vehicle at the chosen moment, and its trips, stops and alerts.
import { el, setFacts } from "../lib/dom.js";
import { amount, clock, day, distance, duration, iso, moment, position, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { PlaceName } from "../net/places.js";
import { showLamps } from "./glyph.js";

/** @import {Track} from "../state/track.js" */

const MOST_EVENTS = 1000;

export class Readout {
  #facts = el("dl", { className: "facts" });
  #at = 0;
  #place = new PlaceName(() => this.render(this.#at));
  #lamps = el("ul", { className: "lamps", ariaLabel: gettext("Inputs") });

  /** @param {Track} track @param {number[]} period @param {{pick: () => void, remove: () => void}} actions */
  constructor(track, [from, to], { pick, remove }) {
    this.track = track;
    const files = ["csv-local", "xlsx", "gpx", "kml", "geojson"].map((format) => {
      const query = new URLSearchParams({ from: iso(from), to: iso(to), format });
      return el("a", { href: `/api/v1/vehicles/${track.id}/export?${query}` }, format.split("-")[0].toUpperCase());
    });
    const close = el(
      "button",
      { className: "quiet", ariaLabel: `${gettext("Remove")}: ${track.name}`, onclick: remove },
      "✕",
    );
    this.node = el(
      "div",
      { className: "card stack readout" },
      el("div", { className: "row" }, el("button", { className: "quiet pick", onclick: pick }, track.name), close),
      this.#facts,
      this.#lamps,
      el("div", { className: "row hint" }, gettext("Export"), ...files),
    );
  }

  /** @param {number} at */
  render(at) {
    this.#at = at;
    const { fix, motion, inputs, parked, lost } = this.track.at(at);
    const spot = parked ?? fix;
    const where = spot && [this.#place.of(spot.lat, spot.lon, this), position(spot.lat, spot.lon)].filter(Boolean);
    const time = fix && (day(fix.ts) === day(at) ? clock(fix.ts) : moment(fix.ts));
    const when = fix && gettext("{time}, {age} before", { time: time ?? "", age: duration(at - fix.ts) });
    const isPrivate = !spot && this.track.isPrivate(0, at);
    const unknown = isPrivate ? gettext("Private") : "–";
    const place = where?.join("\n") ?? unknown;
    setFacts(this.#facts, [
      [gettext("Last fix"), when ?? (isPrivate || parked ? unknown : gettext("None yet in this period"))],
      [gettext("Position"), lost && where ? gettext("Unknown. Last seen at {place}", { place }) : place],
      [gettext("Speed"), amount(parked ? 0 : (motion?.speed_kmh ?? null), "km/h")],
    ]);
    showLamps(this.#lamps, this.track.wiringAt(inputs?.ts ?? at), inputs?.lines ?? null);
  }
}

/** Returns list items for a track's trips, stops and alerts, in order of time.
 * @param {Track} track @param {number} from @param {number} to @param {(at: number) => void} seek */
export function eventRows(track, from, to, seek) {
  const events = [
    ...track.trips.map((t) => ({
      at: t.from_ts,
      kind: "",
      text: `${gettext("Trip")}, ${distance(t.distance_m)}, ${duration(t.to_ts - t.from_ts)}`,
    })),
    ...track.stops.map((s) => ({
      at: s.from_ts,
      kind: "hint",
      text: [
        s.began_before ? gettext("Stop that began earlier") : gettext("Stop"),
        duration(s.to_ts - s.from_ts),
        s.place,
      ]
        .filter(Boolean)
        .join(", "),
    })),
    ...track.unknown.map((period) => ({
      at: period.from_ts,
      kind: "hint",
      text: `${gettext("Place unknown")}, ${duration(period.to_ts - period.from_ts)}`,
    })),
    ...track.hidden.map((period) => ({
      at: period.from_ts,
      kind: "hint",
      text: `${gettext("Private")}, ${duration(period.to_ts - period.from_ts)}`,
    })),
    ...track.alerts.map((a) => ({ at: seconds(a.opened_at), kind: "alert", text: a.title })),
  ].sort((a, b) => a.at - b.at);
  // The first trip may have begun on the day before the period.
  const withDays = day(Math.min(from, events[0]?.at ?? from)) !== day(to - 1);
  return events.slice(0, MOST_EVENTS).map(({ at, kind, text }) => {
    const parts = [el("time", {}, withDays ? moment(at) : clock(at)), el("span", { className: kind }, text)];
    return el("li", {}, el("button", { className: "quiet", onclick: () => seek(at) }, ...parts));
  });
}
