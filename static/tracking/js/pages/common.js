// Runs on every page: the theme button, the menu's current link, form guards, self-refreshing parts and file previews.
import { byId, isDark } from "../lib/dom.js";
import { recent } from "../lib/format.js";
import { gettext } from "../lib/page.js";
import { guardForms } from "../ui/click-guards.js";
import { showStale } from "../ui/stale-banner.js";

guardForms();

byId("theme").onclick = () => {
  localStorage.setItem("theme", (document.documentElement.dataset.theme = isDark() ? "light" : "dark"));
  document.dispatchEvent(new Event("theme"));
};

for (const menu of document.querySelectorAll(".top nav, .tabs")) {
  const here = [...menu.querySelectorAll("a")].findLast((link) => location.pathname.startsWith(link.pathname));
  if (here && (here.pathname !== "/" || location.pathname === "/")) here.ariaCurrent = "page";
}

for (const button of document.querySelectorAll("[data-print]")) button.addEventListener("click", () => print());

for (const form of document.querySelectorAll("form")) {
  /** @type {HTMLInputElement | null} */
  const all = form.querySelector("[data-tick-all]");
  all?.addEventListener("change", () => {
    for (const box of form.querySelectorAll("input")) if (box.name === "id") box.checked = all.checked;
  });
}

/** Refetches the page every `data-refresh` seconds and replaces the part's content, keeping focus and scrolling.
 * @param {HTMLElement} part */
async function keepFresh(part) {
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1000 * Number(part.dataset.refresh)));
  const stops = () => [...part.querySelectorAll("a, button, [tabindex]")];
  for (let freshAt = Date.now() / 1000; ;) {
    await pause();
    if (/** @type {HTMLInputElement | null} */ (document.getElementById("hold"))?.checked) continue;
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
      const fresh = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("[data-refresh]");
      if (!fresh) throw new Error("not this page");
      const focused = stops().findIndex((stop) => stop === document.activeElement);
      const scrolled = stops().map((stop) => stop.scrollLeft);
      part.replaceChildren(...fresh.children);
      stops().forEach((stop, index) => (stop.scrollLeft = scrolled[index]));
      /** @type {HTMLElement | undefined} */ (stops()[focused])?.focus({ preventScroll: true });
      freshAt = Date.now() / 1000;
      showStale("refresh", "");
    } catch {
      showStale(
        "refresh",
        `${gettext("NOT LIVE since {time}.", { time: recent(freshAt) })} ${gettext("The server cannot be reached.")}`,
      );
    }
  }
}

/** @type {HTMLElement | null} */
const refreshed = document.querySelector("[data-refresh]");
if (refreshed) keepFresh(refreshed);

// A file's preview is refreshed after each change of the form, so that what is saved is what was shown.
for (const form of document.querySelectorAll("form[data-previews]")) {
  if (form.querySelector("[data-not-kept]")) continue; // The file was too large to keep, and must be chosen again.
  const preview = /** @type {HTMLElement} */ (form.querySelector("[name=preview]"));
  form.querySelector("[name=epsg]")?.addEventListener("input", () => {
    for (const button of form.querySelectorAll("button")) button.disabled = button !== preview;
  });
  form.addEventListener("change", ({ target }) => {
    const isNewFile = target instanceof HTMLInputElement && target.type === "file";
    // The coordinate system and the encoding were chosen for the previous file.
    if (isNewFile && form.querySelector("[name=kept]"))
      for (const field of form.querySelectorAll("[name=epsg], [name=encoding]")) Object.assign(field, { value: "" });
    const hasFile = form.querySelector("[name=kept]") || form.querySelector("input[type=file]:valid");
    if (hasFile && target instanceof Element && target.matches("select, [type=file]")) preview.click();
  });
}
