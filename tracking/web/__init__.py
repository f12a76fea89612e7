"""Pages, the REST API and administration."""
