// A combobox that picks a vehicle from hundreds, by any part of a name, plate or group.
import { byId, el, embedded } from "../lib/dom.js";
import { folded } from "../lib/format.js";
import { gettext } from "../lib/page.js";

const MOST_SHOWN = 50;

/** @type {[id: number, name: string, hint: string][]} */
const vehicles = embedded("vehicle-choices");
const texts = vehicles.map(([, name, hint]) => folded(`${name} ${hint}`));

/** @param {number} id */
export const vehicleName = (id) => vehicles.find(([each]) => each === id)?.[1] ?? String(id);

/** @param {() => number[]} chosen returns the ids already chosen, which are not offered again
 * @param {(id: number) => void} choose */
export function vehicleSearch(chosen, choose) {
  const input = byId("add", HTMLInputElement);
  const list = byId("found");
  /** @type {typeof vehicles} */
  let found = [];
  let active = 0;

  function search() {
    const typed = folded(input.value).trim();
    const taken = chosen();
    const words = typed.split(/\s+/);
    const all = vehicles.filter(([id], n) => !taken.includes(id) && words.every((word) => texts[n].includes(word)));
    const fit = (/** @type {string} */ name) =>
      Number(name === typed) + Number(name.startsWith(typed)) + Number(name.includes(typed));
    const ranked = all.map((vehicle) => ({ vehicle, fit: fit(folded(vehicle[1])) })).sort((a, b) => b.fit - a.fit);
    found = ranked.slice(0, MOST_SHOWN).map(({ vehicle }) => vehicle);
    list.replaceChildren(
      ...found.map(([id, name, hint], n) =>
        el("li", { id: `found-${n}`, role: "option", onclick: () => pick(id) }, name, " ", el("small", {}, hint)),
      ),
    );
    const note = found.length ? gettext("Type to find the others.") : gettext("No vehicle matches.");
    if (all.length !== found.length || !found.length) list.append(el("li", { role: "none", className: "hint" }, note));
    open(true);
    activate(0);
  }

  /** @param {boolean} on */
  function open(on) {
    list.hidden = !on;
    input.ariaExpanded = String(on);
    if (!on) input.removeAttribute("aria-activedescendant");
  }

  /** @param {number} index */
  function activate(index) {
    if (!found.length) return input.removeAttribute("aria-activedescendant");
    active = (index + found.length) % found.length;
    found.forEach((_, n) => (list.children[n].ariaSelected = String(n === active)));
    list.children[active].scrollIntoView({ block: "nearest" });
    input.setAttribute("aria-activedescendant", `found-${active}`);
  }

  /** @param {number} id */
  function pick(id) {
    input.value = "";
    open(false);
    choose(id);
  }

  // Text that was typed but not chosen must not be ignored, or the form would be submitted for all vehicles.
  input.form?.addEventListener("submit", (event) => {
    if (!input.value.trim()) return;
    search();
    const isExact = found.length > 0 && folded(found[0][1]) === folded(input.value).trim();
    if (found.length === 1 || isExact) return pick(found[0][0]);
    event.preventDefault();
    input.focus();
  });
  input.oninput = input.onclick = search;
  input.onblur = () => open(false);
  list.onmousedown = (event) => event.preventDefault(); // A blur would close the list before the click.
  input.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step || (event.key === "Enter" && list.hidden && input.value)) {
      if (list.hidden) search();
      else activate(active + (step ?? 0));
    } else if (event.key === "Escape" && !list.hidden) open(false);
    else if (event.key !== "Enter" || list.hidden) return;
    else if (found.length) pick(found[active][0]);
    event.preventDefault();
  };
}
