// The search box, status filters, group and sort order above the fleet list.
import { byId, el, setText } from "../lib/dom.js";
import { amount } from "../lib/format.js";
import { asked, askedNumbers, gettext, remember } from "../lib/page.js";
import { STATUS_NAMES } from "../state/vehicle.js";
import { drawGlyph, newGlyph } from "./glyph.js";

/** @import {Choice} from "../state/selection.js" */
/** @import {Status} from "../lib/sprites.js" */

export class Filters {
  /** @type {Choice} */
  choice = {
    search: asked.get("search") ?? "",
    status: asked.get("status") ?? "",
    group: asked.get("group") ?? "",
    sort: asked.get("sort") ?? "name",
    near: asked.get("sort") === "near" ? askedNumbers("near") : [],
  };
  #changed;
  #chips;

  /** @param {() => void} changed */
  constructor(changed) {
    this.#changed = changed;
    for (const name of /** @type {const} */ (["search", "group", "sort"])) {
      const control = byId(name, HTMLInputElement);
      control.value = this.choice[name];
      control.addEventListener("input", () => this.set({ [name]: control.value }));
    }
    this.#chips = Object.entries({ "": gettext("All"), ...STATUS_NAMES }).map(([status, name]) => {
      const glyph = status ? newGlyph() : null;
      const count = el("b");
      const onclick = () => this.set({ status: this.choice.status === status ? "" : status });
      return { status, glyph, count, button: el("button", { className: "small", onclick }, glyph, name, " ", count) };
    });
    byId("filters").append(...this.#chips.map((chip) => chip.button));
  }

  /** @param {Partial<Choice>} changes */
  set(changes) {
    const choice = Object.assign(this.choice, changes);
    if (choice.sort !== "near") choice.near = [];
    byId("sort", HTMLSelectElement).value = choice.sort;
    if (byId("search", HTMLInputElement).value !== choice.search)
      byId("search", HTMLInputElement).value = choice.search;
    remember({ ...choice, sort: choice.sort === "name" ? "" : choice.sort, near: choice.near.join() });
    this.#changed();
  }

  /** @param {Record<string, string>} groups */
  showGroups(groups) {
    const options = Object.entries(groups)
      .sort(([, a], [, b]) => a.localeCompare(b))
      .map(([id, name]) => new Option(name, id));
    const select = byId("group", HTMLSelectElement);
    select.replaceChildren(new Option(gettext("All groups"), ""), ...options);
    select.value = this.choice.group = this.choice.group in groups ? this.choice.group : "";
    select.hidden = !options.length;
  }

  /** @param {Record<string, number>} counts */
  showCounts(counts) {
    for (const { status, glyph, count, button } of this.#chips) {
      const chosen = this.choice.status === status;
      // The common statuses' buttons stay even at zero, so that the list below does not jump as vehicles come and go.
      button.hidden = !counts[status] && !chosen && ["no_fix", "quiet", "unmapped", "unheard"].includes(status);
      button.ariaPressed = String(chosen);
      setText(count, amount(counts[status] ?? 0));
      if (glyph) drawGlyph(glyph, /** @type {Status} */ (status), 45);
    }
  }
}
