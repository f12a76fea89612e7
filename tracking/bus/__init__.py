"""Passes committed changes to the other processes: to the web processes, and to the feeds' queues."""
