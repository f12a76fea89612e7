"""Drivers, the logbook, odometers and services."""
