"""Waiting for a descriptor. `select.select` fails on one over 1,023, which a busy web server beside us brings about."""

import select

_SELECT_BELOW = 1024


def is_ready(descriptor: int, wait_s: float, *, to_write: bool = False) -> bool:
    """Also true once it has failed or been closed at the other end, so that using it shows the error."""
    # Windows has no poll, and a Mac's does not work on serial ports.
    if descriptor < _SELECT_BELOW or not hasattr(select, "poll"):
        readers, writers = ([], [descriptor]) if to_write else ([descriptor], [])
        return any(select.select(readers, writers, [], wait_s))
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT if to_write else select.POLLIN)
    return bool(poll.poll(wait_s * 1000))
