"""Carries committed changes to the browsers over websockets."""
