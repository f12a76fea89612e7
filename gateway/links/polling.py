"""Waits for a file descriptor. `select.select` fails above 1,023, which a busy web server in this process reaches."""

import select

_SELECT_BELOW = 1024


def is_ready(descriptor: int, wait_s: float, *, to_write: bool = False) -> bool:
    """Waits until the descriptor is ready.

    A failed or closed one counts as ready, so that using it raises the error.
    """
    # Windows has no `poll`, and on macOS `poll` does not work on serial ports.
    if descriptor < _SELECT_BELOW or not hasattr(select, "poll"):
        readers, writers = ([], [descriptor]) if to_write else ([descriptor], [])
        return any(select.select(readers, writers, [], wait_s))
    poll = select.poll()
    poll.register(descriptor, select.POLLOUT if to_write else select.POLLIN)
    return bool(poll.poll(wait_s * 1000))
