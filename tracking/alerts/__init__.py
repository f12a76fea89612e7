"""Raising, acknowledging and notifying."""
