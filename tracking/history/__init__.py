"""Stored records, and what is read from them."""
