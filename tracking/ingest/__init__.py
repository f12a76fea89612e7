"""Turns decoded reports into committed history, state and alerts. Start reading at `pipeline`."""
