"""The report page: its form, its chart and its table."""
