"""Copies a computation that is under way, so that the copy can go on by itself."""

from array import array
from collections import deque
from copy import copy
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
_CONTAINERS = (list, dict, set, deque, array)


@cache
def _is_forked(kind: type) -> bool:
    return kind in _CONTAINERS or (kind.__module__.startswith("tracking.") and not issubclass(kind, tuple))


def fork(thing: T) -> T:
    """Returns a copy of one of this project's objects, with copies of the objects and containers in its attributes.

    This is far quicker than `deepcopy`, because the items of a container are shared. So they must never be changed.
    """
    twin: Any = copy(thing)
    if type(thing) not in _CONTAINERS:
        names = vars(thing) if hasattr(thing, "__dict__") else twin.__slots__
        for name in names:
            value = getattr(thing, name)
            if _is_forked(type(value)):  # type: ignore[arg-type]
                setattr(twin, name, fork(value))
    return twin
