"""Holds the fleet's cached configuration, its radios' states, and the rules for who may see which vehicle."""
