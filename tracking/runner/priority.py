"""Gives a batch priority over long jobs in the same process, which would otherwise compete with it for the GIL."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_S = 0.03  # The timeout lets a job advance during a flood, or while a batch waits for the database.
_no_batch_running = threading.Event()
_no_batch_running.set()


@contextmanager
def right_of_way() -> Iterator[None]:
    """Makes `give_way` pause its callers while the block runs."""
    _no_batch_running.clear()
    try:
        yield
    finally:
        _no_batch_running.set()


def give_way() -> None:
    """Pauses briefly if a batch is running. A long job calls this every few milliseconds."""
    _no_batch_running.wait(_LONGEST_WAIT_S)
