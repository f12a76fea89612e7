"""Pure logic, with no I/O. The time is always passed in, and nothing here imports Django."""
