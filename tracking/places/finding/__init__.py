"""The parts of the place search, which `tracking.places.search` puts together."""
