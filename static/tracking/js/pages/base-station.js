// The base station's form, where a click on the map fills in the position.
import { byId } from "../lib/dom.js";
import { editorMap } from "../map/editor-map.js";
import { showError } from "../ui/toast.js";

const [lat, lon] = ["id_lat", "id_lon"].map((id) => byId(id, HTMLInputElement));
const { map, ready } = editorMap(!(lat.value && lon.value));
const marker = L.circleMarker([0, 0], { radius: 8, interactive: false });
const show = () => lat.value && lon.value && marker.setLatLng([lat.valueAsNumber, lon.valueAsNumber]).addTo(map);

map.on("click", ({ latlng }) => {
  [lat.value, lon.value] = [latlng.lat.toFixed(5), latlng.wrap().lng.toFixed(5)];
  show();
});
lat.onchange = lon.onchange = show;
if (show()) map.setView(marker.getLatLng(), 12);
ready.catch(showError);
