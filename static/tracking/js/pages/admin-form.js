// Shows only the fields that the chosen kind of rule, map or destination uses, and searches long lists.
import { byId, el } from "../lib/dom.js";
import { folded } from "../lib/format.js";
import { gettext } from "../lib/page.js";

const form = byId("editor");

// The server lists, on the select, the fields that go with each of its choices.
for (const chooser of /** @type {NodeListOf<HTMLSelectElement>} */ (form.querySelectorAll("select[data-shows]"))) {
  /** @type {Record<string, string[]>} */
  const fieldsByChoice = JSON.parse(chooser.dataset.shows ?? "");
  chooser.onchange = () => {
    const shown = fieldsByChoice[chooser.value] ?? [];
    for (const name of Object.values(fieldsByChoice).flat()) {
      form.querySelector(`[data-field="${name}"]`)?.toggleAttribute("hidden", !shown.includes(name));
    }
  };
  chooser.dispatchEvent(new Event("change"));
}

// Each long list of checkboxes gets a search box that filters its rows.
for (const list of form.querySelectorAll("fieldset > div:has([data-searched])")) {
  const search = el("input", { type: "search", placeholder: gettext("Search"), ariaLabel: gettext("Search") });
  search.oninput = () => {
    for (const row of list.children)
      row.toggleAttribute("hidden", !folded(row.textContent ?? "").includes(folded(search.value.trim())));
  };
  search.onkeydown = (event) => event.key !== "Enter";
  list.classList.add("searched");
  list.before(search);
}
