// The report page: its choice of vehicles and its busy indicator.
import { byId, el, setText } from "../lib/dom.js";
import { gettext } from "../lib/page.js";
import { vehicleName, vehicleSearch } from "../ui/vehicle-search.js";

const form = byId("choices", HTMLFormElement);
const chosen = byId("chosen");
const working = byId("working");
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
addEventListener("pageshow", () => setText(working, "")); // Back may restore the page while it says "Working…".
