"""The date and time formats of each language."""
