"""Makes a street map, an address index and a road graph from an OpenStreetMap extract. It needs the maps extra."""
