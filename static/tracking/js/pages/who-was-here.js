// The "Who was here?" page, which lists the vehicles that passed a clicked place or a drawn area.
// The URL holds the place and the period, so that a search can be bookmarked.
import { byId, el, setText } from "../lib/dom.js";
import { clock, day, duration, midnight, moment, position, seconds } from "../lib/format.js";
import { gettext, remember } from "../lib/page.js";
import { askedArea, polygonOf } from "../map/search-area.js";
import { createMap, fit } from "../map/base-map.js";
import { addDrawing } from "../map/drawing.js";
import { addFleetOverlays } from "../map/editor-map.js";
import { explainOverlays } from "../map/overlay-popup.js";
import { api } from "../net/api.js";
import { PlaceName } from "../net/places.js";
import { askedTime, PeriodFields } from "../ui/period-fields.js";
import { PlaceSearch } from "../ui/place-search.js";
import { showError } from "../ui/toast.js";

const PAGE_SIZE = 200;
const USUAL_DAYS = 7;
const REPLAY_AROUND_S = 600; // A replay covers this long before and after a pass.
const input = (/** @type {string} */ id) => byId(id, HTMLInputElement);
const summary = byId("summary");
const list = byId("passes");
const more = byId("more");

const { map, switcher, placed } = createMap({ inUrl: true });
const circle = L.circle([0, 0], { radius: 1, interactive: false });
let { place, area, radius } = askedArea();
const placeName = new PlaceName(showPlace);
const placeSearch = new PlaceSearch(input("place"), byId("places"), ({ lat, lon }) => {
  input("place").blur();
  choosePlace(lat, lon);
  fit(map, circle.getBounds());
});
const askedTo = askedTime("to") ?? midnight(Date.now() / 1000, 1);
const askedFrom = askedTime("from") ?? (askedTo && midnight(askedTo, -USUAL_DAYS));
const period = new PeriodFields(askedFrom, askedTo, () => search());
let searches = 0;
let drawing = false;
let pressedWhileDrawing = false;

const shapes = addDrawing(map, true, () => {
  const [shape] = /** @type {L.Polygon[]} */ (shapes.getLayers());
  const corners = /** @type {L.LatLng[][]} */ (shape.getLatLngs())[0].map((corner) => corner.wrap());
  place = [];
  area = corners.flatMap(({ lat, lng }) => [lng, lat]).map((degrees) => Number(degrees.toFixed(6)));
  if (!drawing) search();
});

/** @param {{vehicle: number, name: string, entered_at: string, left_at: string} & Record<string, any>} pass */
function row(pass) {
  const [start, end] = [seconds(pass.entered_at), seconds(pass.left_at)];
  const { lat, lng } = (area.length ? shapes.getBounds() : circle.getBounds()).getCenter();
  const replayed = `from=${Math.max(0, start - REPLAY_AROUND_S)}&to=${end + REPLAY_AROUND_S}&at=${start}`;
  const view = `${lat.toFixed(5)},${lng.toFixed(5)},${Math.min(16, map.getZoom())}`;
  const where = area.length ? `area=${area}` : `place=${place}&radius=${radius}`;
  const notes = [
    duration(end - start),
    pass.already_there && gettext("already there"),
    pass.lost ? gettext("then contact was lost on the move") : pass.still_there && gettext("still there"),
    pass.estimated && gettext("between two fixes"),
  ];
  const link = el(
    "a",
    { href: `/history?vehicles=${pass.vehicle}&${replayed}&view=${view}&${where}`, title: gettext("Replay") },
    el("strong", {}, pass.name),
    el("span", {}, `${moment(start)} – ${day(start) === day(end) ? clock(end) : moment(end)}`),
    el("small", {}, notes.filter(Boolean).join(" · ")),
  );
  return el("li", {}, link);
}

function showPlace() {
  if (document.activeElement === input("place")) return;
  input("place").value = place.length ? (placeName.of(place[0], place[1]) ?? position(place[0], place[1])) : "";
}

function showQuestion() {
  remember({ place: place.join(), area: area.join(), radius: area.length ? null : radius });
  showPlace();
  input("place").placeholder = area.length ? gettext("The drawn area") : gettext("Click the map");
  Object.assign(input("radius"), { value: radius }).disabled = area.length > 0;
  if (place.length) circle.setLatLng([place[0], place[1]]).setRadius(radius).addTo(map);
  else circle.remove();
}

/** @param {number} [skip] how many passes are listed already */
async function search(skip = 0) {
  const mine = ++searches;
  showQuestion();
  more.hidden = true;
  if (!skip) list.replaceChildren();
  if (period.problem) return setText(summary, "");
  if (!place.length && !area.length) return setText(summary, gettext("Click a place on the map, or draw an area."));
  const where = area.length ? `area=${area}` : `lat=${place[0]}&lon=${place[1]}&radius_m=${circle.getRadius()}`;
  summary.replaceChildren(el("span", { className: "working" }, gettext("Working…")));
  const when = new URLSearchParams(period.query);
  const found = await api(`/visits?${where}&${when}&limit=${PAGE_SIZE}&skip=${skip}`).catch(
    (/** @type {Error} */ error) => error,
  );
  if (mine !== searches) return; // A newer search has replaced this search.
  if (found instanceof Error) return summary.replaceChildren(el("span", { className: "errorlist" }, found.message));
  list.append(...found.items.map(row));
  more.hidden = !found.next;
  const count = gettext("Passes: {count}. Choose one to replay it.", { count: found.count });
  setText(summary, found.count ? count : gettext("No vehicle was recorded here in this period."));
}

/** @param {number} lat @param {number} lon */
function choosePlace(lat, lon) {
  place = [lat, lon].map((degrees) => Number(degrees.toFixed(5)));
  area = [];
  shapes.clearLayers();
  search();
}

map.on("draw:drawstart draw:editstart", () => (drawing = true));
map.on("draw:drawstop draw:editstop", () => {
  drawing = false;
  search();
});
map.getContainer().addEventListener("pointerdown", () => (pressedWhileDrawing = drawing), { capture: true });
map.on("click", ({ latlng, originalEvent }) => {
  // Neither the click that finishes a drawing nor a double click's second click chooses a place.
  const endsADrawing = pressedWhileDrawing || originalEvent.detail > 1;
  if (drawing || endsADrawing) return;
  choosePlace(latlng.lat, latlng.wrap().lng);
  explainOverlays(map, latlng, { areas: false });
});
input("place").onkeydown = async ({ key }) => {
  if (key === "Enter" && !(await placeSearch.chooseBest()))
    showError(new Error(gettext("No such place was found. Type an address, or a position such as 49.5614, 16.0742.")));
};
input("radius").onchange = () => {
  if (input("radius").value && input("radius").reportValidity()) radius = Number(input("radius").value);
  search();
};
more.onclick = () => search(list.children.length);

if (area.length) polygonOf(area).addTo(shapes);
search();
const isFramed = placed || ((area.length || place.length) && fit(map, (area.length ? shapes : circle).getBounds()));
addFleetOverlays(map, switcher, !isFramed).catch(showError);
