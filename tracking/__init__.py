"""The Django application: what is known about the fleet, and how people see it."""
