// A pop-up that lists the vehicles whose markers overlap, so that the user can pick any of them.
import { el } from "../lib/dom.js";
import { amount } from "../lib/format.js";
import { gettext, page } from "../lib/page.js";

/** @import {Mark} from "../state/vehicle.js" */

const MOST_LISTED = 200;
const collator = new Intl.Collator(page.language, { numeric: true });

/** @template {Mark} T @param {L.Map} map @param {T[]} marks the first is picked already @param {(mark: T) => void} pick */
export function showChooser(map, marks, pick) {
  const listed = [...marks]
    .sort((a, b) => Number(!!b.alarm) - Number(!!a.alarm) || collator.compare(a.label, b.label))
    .slice(0, MOST_LISTED);
  const buttons = listed.map((mark) => {
    const onclick = () => {
      buttons.forEach((button, index) => (button.ariaPressed = String(listed[index] === mark)));
      pick(mark);
    };
    const className = `small ${mark.alarm ? "alarm" : ""}`;
    return el("button", { className, ariaPressed: String(mark === marks[0]), onclick }, mark.label);
  });
  const more = marks.length - listed.length;
  const content = el(
    "div",
    { className: "chooser" },
    el("strong", {}, gettext("Vehicles here: {count}", { count: amount(marks.length) })),
    ...buttons,
    more > 0 && gettext("And {count} more.", { count: amount(more) }),
  );
  const spot = map.unproject([marks[0].x * 256, marks[0].y * 256], 0);
  L.popup({ offset: [0, -14], maxHeight: 260, minWidth: 130, autoPanPaddingTopLeft: [50, 56] })
    .setLatLng(spot)
    .setContent(content)
    .openOn(map);
}
