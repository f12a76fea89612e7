"""How a committed change reaches the other processes."""
