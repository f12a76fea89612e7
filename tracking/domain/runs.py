"""Runs of consecutive record numbers, and the gaps between them."""

from collections.abc import Iterable
from itertools import pairwise

Run = tuple[int, int]  # The first and the last number, both included.


def merge(runs: Iterable[Run]) -> list[Run]:
    merged: list[Run] = []
    for first, last in sorted(runs):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged


def gaps(merged: list[Run]) -> list[Run]:
    return [(before[1] + 1, after[0] - 1) for before, after in pairwise(merged)]


def size(runs: Iterable[Run]) -> int:
    return sum(last - first + 1 for first, last in runs)
