"""The reports page: its form, its chart and its table."""
