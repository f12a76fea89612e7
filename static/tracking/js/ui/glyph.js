// Draws a status's marker as an icon outside the map, and shows a vehicle's inputs as lamps.
import { el, isDark } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { facing, sprites } from "../lib/sprites.js";

/** @import {Status} from "../lib/sprites.js" */
/** @import {Wiring} from "../state/fleet.js" */

const SIZE = 44;

export const newGlyph = () => el("canvas", { className: "glyph", width: SIZE, height: SIZE, ariaHidden: "true" });

/** @param {HTMLCanvasElement} glyph @param {Status} status @param {number | null} azimuth */
export function drawGlyph(glyph, status, azimuth) {
  const key = `${status} ${azimuth} ${isDark()}`;
  if (glyph.dataset.drawn === key) return;
  glyph.dataset.drawn = key;
  const pen = glyph.getContext("2d");
  pen?.clearRect(0, 0, SIZE, SIZE);
  pen?.drawImage(facing(sprites(status, SIZE), azimuth).canvas, 0, 0);
}

/** @param {HTMLElement} list @param {Wiring} wiring
 * @param {number | null} lines the bits of DI0 to DI7 and RTS, before inversion */
export function showLamps(list, wiring, lines) {
  const key = JSON.stringify([wiring, lines]);
  if (list.dataset.drawn === key) return;
  list.dataset.drawn = key;
  const lamps = wiring.names.map((name, line) => {
    const on = (((lines ?? 0) ^ wiring.inverted) >> line) & 1;
    const said = el("span", { className: "unseen" }, `: ${on ? gettext("On") : gettext("Off")}`);
    return name && lines !== null ? el("li", { className: on ? "on" : "" }, name, said) : "";
  });
  list.replaceChildren(...lamps);
}
