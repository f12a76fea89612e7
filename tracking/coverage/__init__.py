"""The radio network as the vehicles measure it."""
