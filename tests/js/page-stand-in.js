// The little of a browser that lib/page.js reads as it loads. Import this before any module that needs it.

const settings = {
  language: "en",
  timeZone: "Europe/Prague",
  inputNames: { teltonika: ["Ignition", "DI1", "DI2", "DI3", "DI4", "", "", "", ""] },
  words: { "Vehicle {name} of {count}": "Vozidlo {name} z {count}" },
};

Object.assign(globalThis, {
  document: { getElementById: (id) => (id === "page-settings" ? { textContent: JSON.stringify(settings) } : null) },
  location: new URL("http://127.0.0.1/?near=49.5,16.25&bad=49.5,east"),
});
