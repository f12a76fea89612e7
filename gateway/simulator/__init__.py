"""Emulated modems and trackers, their routes, and the demo."""
