"""Pure logic. Time is passed in, and nothing here imports Django."""
