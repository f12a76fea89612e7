"""Emulated modems, their routes, and the demo."""
