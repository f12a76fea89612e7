// The modem's form, where the user draws a rectangular region. The server turns the degrees into the modem's units.
import { byId } from "../lib/dom.js";
import { fit } from "../map/base-map.js";
import { addDrawing } from "../map/drawing.js";
import { editorMap } from "../map/editor-map.js";
import { showError } from "../ui/toast.js";

const edges = ["west", "south", "east", "north"].map((edge) => byId(`id_${edge}`, HTMLInputElement));
const drawn = edges.every((edge) => edge.value);
const { map, ready } = editorMap(!drawn);
const shapes = addDrawing(map, false, () => {
  shapes
    .getBounds()
    .toBBoxString()
    .split(",")
    .forEach((degrees, index) => (edges[index].value = Number(degrees).toFixed(4)));
});

map.on("draw:created draw:edited", () => byId("editor", HTMLFormElement).requestSubmit());
if (drawn) {
  const [west, south, east, north] = edges.map((edge) => edge.valueAsNumber);
  fit(
    map,
    L.rectangle([
      [south, west],
      [north, east],
    ])
      .addTo(shapes)
      .getBounds(),
  );
}
ready.catch(showError);
