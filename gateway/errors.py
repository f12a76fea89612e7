"""Turns an exception into words for Diagnostics, an alert or a command's output."""

import re

UNEXPECTED = "an unexpected fault, which the server's log describes"


def in_words(error: Exception) -> str:
    """Returns the first line of the error's message, without Python's "[Errno 111]"."""
    return re.sub(r"\[(Errno|WinError) -?\d+\] ", "", str(error)).strip().partition("\n")[0] or UNEXPECTED
