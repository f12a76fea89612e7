// The From and To of a page with a map: its two fields, its buttons, its URL's parameters, and what is wrong with them.
import { byId, setText } from "../lib/dom.js";
import { fromWallTime, iso, moment, seconds, wallTime } from "../lib/format.js";
import { asked, gettext, remember } from "../lib/page.js";
import { periodButtons } from "./period-buttons.js";

const ENDS = /** @type {const} */ (["from", "to"]);
const input = (/** @type {string} */ id) => byId(id, HTMLInputElement);

/** Reads a URL's parameter as Unix seconds or ISO 8601. A time with no offset is in the site's time zone.
 * @param {string} name @returns {number | null} null if the parameter is missing, and NaN if it is no time */
export function askedTime(name) {
  const text = asked.get(name)?.replace(/ (?=\d\d:?\d\d$)/, "+"); // An unescaped + arrives as a space.
  if (!text) return null;
  let at = fromWallTime(text);
  if (/^-?[\d.]+$/.test(text)) at = Number(text);
  else if (/T.*[Z+-]/.test(text)) at = seconds(text);
  return Math.abs(at) < 2 ** 32 ? at : NaN;
}

export class PeriodFields {
  #changed;
  #mayBeOpen;

  /** An end is Unix seconds, infinite if it is left empty, or NaN if it is no time.
   * @param {number} from @param {number} to
   * @param {() => void} changed is called after each change, also one that leaves a `problem`
   * @param {boolean} [mayBeOpen] lets the user leave an end empty */
  constructor(from, to, changed, mayBeOpen = false) {
    this.from = from;
    this.to = to;
    this.#changed = changed;
    this.#mayBeOpen = mayBeOpen;
    for (const end of ENDS) input(end).onchange = () => this.#read(end);
    periodButtons((start, end) => this.set(start, end));
    this.#fill();
    this.#show();
  }

  /** Says why the period cannot be shown, or is empty. */
  get problem() {
    const isMissing = (/** @type {number} */ at) => (this.#mayBeOpen ? Number.isNaN(at) : !Number.isFinite(at));
    if (isMissing(this.from) || isMissing(this.to)) return gettext("From and To each need a date and a time.");
    if (this.to > this.from) return "";
    const ends = { from: moment(this.from), to: moment(this.to) };
    return gettext("The period must end after it starts, but From is {from} and To is {to}.", ends);
  }

  /** The period as the API's parameters. @returns {Record<string, string>} */
  get query() {
    return Object.fromEntries(ENDS.filter((end) => Number.isFinite(this[end])).map((end) => [end, iso(this[end])]));
  }

  /** @param {number} from @param {number} to */
  set(from, to) {
    this.from = from;
    this.to = to;
    this.#fill();
    this.#show();
    this.#changed();
  }

  /** Reads only the field that has changed, since a field holds no seconds. @param {"from" | "to"} end */
  #read(end) {
    const { value, validity } = input(end);
    const open = end === "from" ? -Infinity : Infinity;
    this[end] = value || validity.badInput ? fromWallTime(value) : open;
    this.#show();
    this.#changed();
  }

  #fill() {
    for (const end of ENDS) input(end).value = Number.isFinite(this[end]) ? wallTime(this[end]).slice(0, 16) : "";
  }

  #show() {
    const { problem } = this;
    setText(byId("period-problem"), problem);
    byId("period-problem").hidden = !problem;
    for (const end of ENDS) {
      input(end).ariaInvalid = String(Boolean(problem));
      if (!Number.isNaN(this[end])) remember({ [end]: Number.isFinite(this[end]) ? this[end] : null });
    }
  }
}
