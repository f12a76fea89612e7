"""Lets a batch go ahead of long jobs in the same process, with which it would otherwise share Python's lock."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_WAIT_S = 0.03  # so that a job still advances beside a flood, or a batch that waits for the database
_no_batch_running = threading.Event()
_no_batch_running.set()


@contextmanager
def right_of_way() -> Iterator[None]:
    _no_batch_running.clear()
    try:
        yield
    finally:
        _no_batch_running.set()


def give_way() -> None:
    """A long job calls it every few milliseconds."""
    _no_batch_running.wait(_LONGEST_WAIT_S)
