// Shows only the fields that the chosen kind of rule, map or destination uses, and searches long lists.
import { byId, el } from "../lib/dom.js";
import { folded } from "../lib/format.js";
import { gettext } from "../lib/page.js";

/** @type {Record<string, Record<string, string[]>>} */
const KINDS_OF_FIELDS = {
  rules: {
    input: ["input"],
    level: ["input"],
    speed_kmh: ["overspeed"],
    for_s: ["overspeed", "zone_enter", "zone_exit", "idling"],
    zone: ["overspeed", "zone_enter", "zone_exit"],
  },
  layers: { url: ["xyz", "wms"], max_zoom: ["xyz", "wms"], wms_layers: ["wms"], file: ["file"] },
  destinations: {
    url: ["url"],
    to: ["mail"],
    sender: ["mail"],
    security: ["mail"],
    server: ["mail", "mqtt"],
    port: ["mail", "mqtt"],
    user: ["mail", "mqtt", "webhook"],
    password: ["mail", "mqtt", "webhook"],
    tls: ["mqtt"],
    topic: ["mqtt"],
    address: ["webhook"],
    encoding: ["webhook"],
    token: ["telegram"],
    chat: ["telegram"],
  },
};

const form = byId("editor");
const fields = KINDS_OF_FIELDS[form.dataset.section ?? ""];
if (fields) {
  const kind = byId(form.dataset.section === "destinations" ? "id_service" : "id_kind", HTMLSelectElement);
  kind.onchange = () => {
    for (const [name, kinds] of Object.entries(fields)) {
      form.querySelector(`[data-field="${name}"]`)?.toggleAttribute("hidden", !kinds.includes(kind.value));
    }
  };
  kind.dispatchEvent(new Event("change"));
}

// A long list to tick is searched.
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
