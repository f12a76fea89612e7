"""The HTTP server: daphne, with the limits and the cache that it lacks."""
