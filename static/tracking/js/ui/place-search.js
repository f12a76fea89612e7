// Lists, under a search box, the places that match the typed text.
import { el } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { findPlaces } from "../net/places.js";

/** @typedef {{label: string, lat: number, lon: number, exact?: boolean}} Found */

const MOST_LISTED = 5;
const FEWEST_LETTERS = 2;
const DEBOUNCE_MS = 150;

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

  /** Handles Enter: picks the best result only if it is an exact match. Resolves to whether anything was found. */
  async chooseBest() {
    const [best] = await this.#search();
    if (best?.exact) this.#pick(best);
    return !!best;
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

  async #search() {
    const typed = this.#input.value;
    let failure = "";
    const failed = (/** @type {Error} */ error) => ((failure = error.message), []);
    const found = typed.trim().length < FEWEST_LETTERS ? [] : await findPlaces(typed, MOST_LISTED).catch(failed);
    if (typed !== this.#input.value) return [];
    const button = (/** @type {Found} */ place) => {
      const words = el("span", {}, place.label, !place.exact && el("small", {}, ` (${gettext("closest match")})`));
      return el("button", { type: "button", className: "quiet", onclick: () => this.#pick(place) }, words);
    };
    this.#list.replaceChildren(...found.map((place) => el("li", {}, button(place))));
    if (failure) this.#list.append(el("li", { className: "errorlist" }, failure));
    this.#list.hidden = !found.length && !failure;
    return found;
  }
}
