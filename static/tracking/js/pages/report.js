// The report page: its choice of vehicles, its busy indicator, and the saving of edits in the logbook.
import { byId, el, setText } from "../lib/dom.js";
import { gettext, page } from "../lib/page.js";
import { iso } from "../lib/format.js";
import { api } from "../net/api.js";
import { showError } from "../ui/toast.js";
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

byId("main").addEventListener("change", async ({ target }) => {
  const cell = target instanceof HTMLInputElement && target.closest("td");
  if (!cell) return;
  const isTick = target.type === "checkbox";
  const warning = gettext(
    "Make this trip private? Only an admin will see its places and its purpose, or can undo this.",
  );
  if (isTick && !page.can.admin && !confirm(warning)) return void (target.checked = false);
  const change = { at: iso(Number(cell.dataset.at)), [target.name]: isTick ? target.checked : target.value };
  try {
    const { purpose } = await api(`/vehicles/${cell.dataset.vehicle}/trips/note`, change);
    if (isTick) return location.reload(); // The trip's places and the totals change too.
    setText(/** @type {Element} */ (cell.querySelector(".printed")), purpose);
    setText(byId("announce"), gettext("Saved."));
    target.className = "saved";
  } catch (error) {
    if (isTick) target.checked = !target.checked;
    target.className = "unsaved";
    showError(/** @type {Error} */ (error));
  }
});
