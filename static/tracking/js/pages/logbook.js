// The logbook's purposes and Private marks, for a dispatcher. A purpose that is not saved yet outlasts the page.
import { byId, el } from "../lib/dom.js";
import { moment, wallTime } from "../lib/format.js";
import { gettext, page } from "../lib/page.js";
import { Drafts, isOfTrip } from "../state/drafts.js";
import { PurposeField, tripOf } from "../ui/purpose-field.js";
import { showError } from "../ui/toast.js";
import { vehicleName } from "../ui/vehicle-search.js";

/** @import {Draft} from "../state/drafts.js" */

const main = byId("main");
const elsewhere = byId("other-drafts");
const drafts = new Drafts(Number(elsewhere.dataset.user));
/** A page has up to 5,000 trips, so a field's object is made when it is first used.
 * @type {Map<HTMLElement, PurposeField>} */
const fields = new Map();

/** @param {HTMLElement} cell */
function fieldOf(cell) {
  const field = fields.get(cell) ?? new PurposeField(cell, drafts);
  fields.set(cell, field);
  return field;
}

/** Handles an event of every trip's input of one name.
 * @param {string} type @param {string} name
 * @param {(field: PurposeField, input: HTMLInputElement, event: Event) => void} handle */
function on(type, name, handle) {
  main.addEventListener(type, (event) => {
    const input = event.target;
    if (!(input instanceof HTMLInputElement) || input.name !== name) return;
    handle(fieldOf(/** @type {HTMLElement} */ (input.closest("[data-at]"))), input, event);
  });
}

/** @param {PurposeField} field @param {HTMLInputElement} box */
async function markPrivate(field, box) {
  const warning = gettext(
    "Make this trip private? Only an admin will see its places and its purpose, or can undo this.",
  );
  const wanted = box.checked;
  if (!page.can.admin && !confirm(warning)) return void (box.checked = false);
  const error = await field.save({ private: wanted });
  if (error) {
    box.checked = !wanted;
    return showError(error);
  }
  // The trip's places and the totals change too. Whoever has begun to type another purpose goes on after the reload.
  await Promise.all([...fields.values()].map((each) => each.settled));
  const typing = /** @type {HTMLElement | null} */ (main.querySelector("td:has([name=purpose]:focus)"));
  history.replaceState({ typing: typing && tripOf(typing) }, "");
  location.reload();
}

/** Lists a draft whose trip has no field on this page. @param {Draft} draft */
function listElsewhere(draft) {
  const day = wallTime(draft.start).slice(0, 10);
  const href = `/reports?kind=logbook&vehicle=${draft.vehicle}&first=${day}&last=${day}`;
  const item = el(
    "li",
    { className: "noting" },
    el("a", { href }, `${vehicleName(draft.vehicle)}, ${moment(draft.start)}`),
    el("input", { name: "purpose", maxLength: 200, autocomplete: "off", ariaLabel: gettext("Purpose") }),
  );
  Object.assign(item.dataset, { vehicle: draft.vehicle, at: draft.start, end: draft.end });
  elsewhere.querySelector("ul")?.append(item);
  elsewhere.hidden = false;
  fieldOf(item).restore(draft);
  fieldOf(item).ondone = () => {
    item.remove();
    elsewhere.hidden = !elsewhere.querySelector("li");
  };
}

function restoreDrafts() {
  const cells = /** @type {HTMLElement[]} */ ([...main.querySelectorAll("td[data-at]")]);
  // On a long page, the user may have begun to type before this script has run.
  for (const cell of cells) {
    const input = cell.querySelector("input");
    if (input && input.value !== input.defaultValue) fieldOf(cell).typed();
  }
  const free = new Map(cells.filter((cell) => !cell.querySelector(":disabled")).map((cell) => [cell, tripOf(cell)]));
  const typing = [...free].find(([, trip]) => history.state?.typing && isOfTrip(history.state.typing, trip));
  /** Puts a draft into the first free field that it fits, and returns false if there is none.
   * @param {Draft} draft @param {boolean} exactly */
  const place = (draft, exactly) => {
    const [cell] =
      [...free].find(([, trip]) => isOfTrip(draft, trip) && (!exactly || trip.start === draft.start)) ?? [];
    if (!cell) return false;
    fieldOf(cell).restore(draft);
    return free.delete(cell);
  };
  // Late records may have joined two trips that each had a draft, so the drafts that fit exactly go first.
  const moved = drafts.all().filter((draft) => !place(draft, true));
  moved.filter((draft) => !place(draft, false)).forEach(listElsewhere);
  if (typing) fieldOf(typing[0]).input.focus();
  history.replaceState(null, "");
}

on("input", "purpose", (field) => field.typed());
on("change", "purpose", (field) => field.left());
on("focusout", "purpose", (field) => field.left());
on("keydown", "purpose", (field, _, event) => event instanceof KeyboardEvent && event.key === "Enter" && field.save());
on("change", "private", markPrivate);
addEventListener("beforeunload", (event) => drafts.areAtRisk && event.preventDefault());
restoreDrafts();
