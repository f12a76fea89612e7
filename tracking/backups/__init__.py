"""Backups, restoring them, and the room that is left on the disks."""
