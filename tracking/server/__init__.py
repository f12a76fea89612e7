"""The HTTP server: daphne, with the limits and the cache for shared links that daphne lacks."""
