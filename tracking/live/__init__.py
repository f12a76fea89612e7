"""From a committed change to the browsers."""
