"""The worker, which runs the background jobs of every package."""
