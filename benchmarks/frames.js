// Replaces the websocket, and moves every vehicle before every frame, which is over ten times the real load.
// The console and the textbook page get the same text frames.

/** @type {any} */
const host = window;

host.WebSocket = class {
  constructor() {
    host.socket = this;
  }
  send() {}
  close() {}
};

/** Turns the page into the baseline: a DOM marker for each vehicle, with no list and no labels. */
host.becomeTextbook = async () => {
  const holder = document.createElement("div");
  holder.style.height = "100vh";
  document.body.replaceChildren(holder);
  const map = L.map(holder).setView([49.5, 15.75], 9);
  L.marker(map.getCenter()).addTo(map);
  // The marker's pictures are fetched first, because the server is paused while frames are timed.
  await Promise.all([...document.images].map((image) => image.decode()));
  map.eachLayer((layer) => layer.remove());
  /** @type {Map<string, L.Marker>} */
  const markers = new Map();
  let [lat, lon] = [0, 0]; // the indexes of these columns in a row
  new WebSocket("").onmessage = (event) => {
    const { fields, rows = [] } = JSON.parse(event.data);
    if (fields) [lat, lon] = [fields.indexOf("lat"), fields.indexOf("lon")];
    for (const row of rows) {
      const place = L.latLng(row[lat], row[lon]);
      if (!markers.get(row[0])?.setLatLng(place)) markers.set(row[0], L.marker(place).addTo(map));
    }
  };
};

/** Returns the mean milliseconds a frame. @param {{fields: string[], rows: any[][], seconds: number}} asked */
host.measure = async ({ fields, rows, seconds }) => {
  const receive = host.socket.onmessage;
  const lat = fields.indexOf("lat");
  const fixTs = fields.indexOf("fix_ts");
  const steps = [0, 1, 2, 3, 4, 5].map((step) =>
    JSON.stringify(
      rows.map((row) => row.with(lat, +(row[lat] + step / 400).toFixed(7)).with(fixTs, row[fixTs] + step)),
    ),
  );
  let seq = 0;
  let frames = 0;
  let began = 0;
  let beatAt = 0;
  const send = (/** @type {string} */ body) => receive({ data: `{"seq":${++seq},${body}}` });
  send(`"type":"snapshot","fields":${JSON.stringify(fields)},"rows":${steps[0]},"last":true,"groups":{},"profiles":{}`);
  for (let step = 0; frames < 5 || performance.now() - began < 1000 * seconds; step++) {
    if (step === 3) began = performance.now();
    if (performance.now() - beatAt > 2000) {
      send(`"type":"heartbeat","now":${Date.now() / 1000},"problems":[],"behind_s":0`);
      beatAt = performance.now();
    }
    send(`"type":"update","rows":${steps[step % steps.length]}`);
    await new Promise((painted) => requestAnimationFrame(() => setTimeout(painted)));
    frames += Number(step >= 3);
  }
  return (performance.now() - began) / frames;
};
