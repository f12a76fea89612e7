"""Addresses, roads and routes, from an imported OpenStreetMap extract."""
