"""Dates as the pages print them."""
