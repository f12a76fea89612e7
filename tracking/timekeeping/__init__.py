"""Keeps the site's time true while the server's clock is not. `domain.reckoning` has the rules."""
