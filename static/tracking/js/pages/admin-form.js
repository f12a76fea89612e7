// Shows only the fields that the chosen kind of rule or map uses.
import { byId } from "../lib/dom.js";

/** @type {Record<string, Record<string, string[]>>} */
const KINDS_OF_FIELDS = {
  rules: {
    input: ["input"],
    level: ["input"],
    speed_kmh: ["overspeed"],
    for_s: ["overspeed"],
    zone: ["overspeed", "zone_enter", "zone_exit"],
  },
  layers: { url: ["xyz", "wms"], max_zoom: ["xyz", "wms"], wms_layers: ["wms"], file: ["file"] },
};

const form = byId("editor");
const fields = KINDS_OF_FIELDS[form.dataset.section ?? ""];
if (fields) {
  const kind = byId("id_kind", HTMLSelectElement);
  kind.onchange = () => {
    for (const [name, kinds] of Object.entries(fields)) {
      form.querySelector(`[data-field="${name}"]`)?.toggleAttribute("hidden", !kinds.includes(kind.value));
    }
  };
  kind.dispatchEvent(new Event("change"));
}
