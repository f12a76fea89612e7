"""Raises, clears and acknowledges alerts, and sends their notifications."""
