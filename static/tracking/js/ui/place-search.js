// Lists, under a search box, the places that match the typed text.
import { el } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { findPlaces } from "../net/places.js";

/** @typedef {import("../net/places.js").Found} Found */

const MOST_LISTED = 5;
const FEWEST_LETTERS = 2;
const DEBOUNCE_MS = 150;

/** Returns why Enter does not choose the best result, or "". @param {Found | undefined} best */
function cautionAbout(best) {
  if (best && !best.exact) return gettext("No exact match. Check before you choose one of these.");
  return best?.ambiguous ? gettext("Several places fit. Choose one.") : "";
}

/** Returns a place's label, which says so if the place is only a near miss. @param {Found} place */
export const labelOf = ({ label, exact }) => (exact === false ? `${label} (${gettext("closest match")})` : label);

export class PlaceSearch {
  #input;
  #list;
  #choose;
  #timer = 0;

  /** @param {HTMLInputElement} input @param {HTMLElement} list @param {(place: Found) => void} choose */
  constructor(input, list, choose) {
    this.#input = input;
    this.#list = list;
    this.#choose = choose;
    input.addEventListener("input", () => {
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#search(), DEBOUNCE_MS);
    });
  }

  /** Handles Enter: picks the best result only if it is the one exact match. Resolves to whether anything is shown. */
  async chooseBest() {
    const found = await this.#search();
    const best = found?.items[0];
    if (best && !cautionAbout(best)) this.#pick(best);
    return !!(best ?? found?.problem);
  }

  /** @param {Found} place */
  #pick(place) {
    clearTimeout(this.#timer);
    this.clear();
    this.#choose(place);
  }

  clear() {
    this.#list.replaceChildren();
    this.#list.hidden = true;
  }

  /** @param {Found} place */
  #row(place) {
    const words = el(
      "span",
      {},
      place.label,
      !!place.overlay && el("small", {}, ` · ${place.overlay}`),
      !place.exact && el("small", { className: "near-miss" }, ` (${gettext("closest match")})`),
    );
    return el("li", {}, el("button", { type: "button", className: "quiet", onclick: () => this.#pick(place) }, words));
  }

  /** Lists the places for the typed text. Resolves to null if the text has changed meanwhile. */
  async #search() {
    const typed = this.#input.value;
    const failed = (/** @type {Error} */ error) => ({ items: [], problem: error.message });
    const isTooShort = typed.trim().length < FEWEST_LETTERS;
    const found = isTooShort ? { items: [], problem: null } : await findPlaces(typed, MOST_LISTED).catch(failed);
    if (typed !== this.#input.value) return null;
    const caution = cautionAbout(found.items[0]);
    this.#list.replaceChildren(...found.items.map((place) => this.#row(place)));
    if (caution) this.#list.prepend(el("li", { className: "notice warning" }, caution));
    if (found.problem) this.#list.append(el("li", { className: "errorlist" }, found.problem));
    this.#list.hidden = !this.#list.children.length;
    return found;
  }
}
