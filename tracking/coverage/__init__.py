"""The coverage of the radio network, as the vehicles measure it."""
