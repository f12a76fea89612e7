// The reports page: the chosen vehicles, and a sign that a report is being worked out.
import { byId, el, setText } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { vehicleName, vehicleSearch } from "../ui/vehicle-search.js";

const [form, chosen, working] = [byId("choices", HTMLFormElement), byId("chosen"), byId("working")];
const ids = () => [...chosen.querySelectorAll("input")].map((input) => Number(input.value));

/** @param {number[]} vehicles */
function show(vehicles) {
  const chips = vehicles.flatMap((id) => {
    const remove = () => (show(ids().filter((each) => each !== id)), byId("add").focus());
    const label = gettext("Remove {name}", { name: vehicleName(id) });
    return [
      el("input", { type: "hidden", name: "vehicle", value: String(id) }),
      el("button", { type: "button", className: "small chip", ariaLabel: label, onclick: remove }, vehicleName(id)),
    ];
  });
  chosen.replaceChildren(...chips);
  chosen.hidden = !vehicles.length;
}

vehicleSearch(ids, (id) => show([...ids(), id]));
show(ids());

const showWorking = () => setText(working, gettext("Working…"));
form.addEventListener("submit", (event) => {
  if (!event.defaultPrevented && event.submitter?.getAttribute("name") !== "format") showWorking();
});
byId("main").addEventListener("click", (event) => {
  const isPlain = !(event.ctrlKey || event.metaKey || event.shiftKey);
  if (isPlain && event.target instanceof Element && event.target.closest("a[href^='/reports']")) showWorking();
});
addEventListener("pageshow", () => setText(working, "")); // coming back to it
