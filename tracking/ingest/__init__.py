"""From decoded reports to committed history, state and alerts."""
