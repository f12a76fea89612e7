"""Vehicles, their radios, and who may see them."""
