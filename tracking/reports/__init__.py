"""Reports on history and alerts."""
