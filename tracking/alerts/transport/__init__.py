"""Sends messages to services through Apprise, and learns what became of each message."""
