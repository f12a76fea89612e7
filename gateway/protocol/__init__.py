"""The codecs, which turn bytes into values and back. They do no I/O, and do not import Django."""
