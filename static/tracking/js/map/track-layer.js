// Draws a track as a line that is coloured by speed, dashed across gaps, and edged where it was recorded without radio.
import { clock, duration, seconds } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { asHtml } from "./base-map.js";

/** @import {Track} from "../state/track.js" */

/** Each row is a speed in km/h and the colour from that speed up. The colours also differ in lightness, for readers
 * who are colour-blind. @type {[number, string][]} */
const SPEEDS = [
  [0, "#2c4fa3"],
  [30, "#3f9bd0"],
  [60, "#e6ab02"],
  [90, "#d0341f"],
];
const GAP = "#7b8692";
const NO_RADIO = "#b05cd6";

/** Each row is a colour, a border style and its meaning. @type {[string, string, string][]} */
export const LEGEND = [
  ...SPEEDS.map(([from, colour], index) => {
    const next = SPEEDS[index + 1]?.[0];
    return /** @type {[string, string, string]} */ ([colour, "solid", next ? `${from}–${next}` : `${from}+ km/h`]);
  }),
  [GAP, "dashed", gettext("No data")],
  [NO_RADIO, "double", gettext("Recorded without radio")],
];

/** Returns a layer with the track's lines, stops and alerts. A click on a stop or an alert calls `seek` with its time.
 * @param {Track} track @param {(at: number) => void} seek */
export function trackLayer(track, seek) {
  /** @type {Map<string, L.LatLngTuple[][]>} */
  const lines = new Map([NO_RADIO, GAP, ...SPEEDS.map(([, colour]) => colour)].map((colour) => [colour, []]));
  let speed = 0;
  for (const [index, fix] of track.fixes.entries()) {
    speed = fix.speed_kmh ?? speed;
    const before = track.fixes[index - 1];
    if (!before || track.isPrivate(before.ts, fix.ts)) continue;
    const colour = fix.gap ? GAP : (SPEEDS.findLast(([from]) => speed >= from) ?? SPEEDS[0])[1];
    const isEdged = fix.radio_down && !fix.gap;
    for (const each of isEdged ? [colour, NO_RADIO] : [colour]) {
      const runs = lines.get(each) ?? [];
      const end = runs.at(-1)?.at(-1);
      /** @type {L.LatLngTuple[]} */
      const [start, ...way] = fix.way ?? [
        [before.lat, before.lon],
        [fix.lat, fix.lon],
      ];
      if (end?.[0] !== start[0] || end[1] !== start[1]) runs.push([start]);
      runs.at(-1)?.push(...way);
    }
  }
  const group = L.featureGroup();
  for (const [color, runs] of lines) {
    const weight = color === NO_RADIO ? 12 : color === GAP ? 2 : 4;
    if (runs.length)
      L.polyline(runs, { color, weight, dashArray: color === GAP ? "5 7" : "", interactive: false }).addTo(group);
  }
  const pin = (
    /** @type {L.LatLngTuple} */ place,
    /** @type {string} */ fillColor,
    /** @type {string} */ text,
    /** @type {number} */ at,
  ) =>
    L.circleMarker(place, {
      radius: fillColor === "#fff" ? 6 : 5,
      color: "#1b232c",
      weight: 2,
      fillColor,
      fillOpacity: 1,
    })
      .bindTooltip(asHtml(`${clock(at)} ${text}`))
      .on("click", () => seek(at))
      .addTo(group);
  for (const stop of track.stops) {
    const words = [gettext("Stop"), duration(stop.to_ts - stop.from_ts), stop.place];
    pin([stop.lat, stop.lon], "#fff", words.filter(Boolean).join(", "), stop.from_ts);
  }
  if (track.before && !track.fixes.length && !track.stops.length)
    pin([track.before.lat, track.before.lon], GAP, gettext("Last fix"), track.before.ts);
  for (const { lat, lon, title, opened_at } of track.alerts) {
    if (lat !== null && lon !== null) pin([lat, lon], "#e0262d", title, seconds(opened_at));
  }
  return group;
}
