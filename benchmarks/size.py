"""Chooses between a benchmark's real size and the tiny one of `--quick`.

The choice is kept in the environment, so that the senders and other child processes make the same one.
"""

import os
from typing import TypeVar

T = TypeVar("T")
VARIABLE = "BENCH_QUICK"


def sized(full: T, *, quick: T) -> T:
    return quick if os.environ.get(VARIABLE) else full
