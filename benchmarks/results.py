"""The one way in which every part repeats a measurement, summarises it and prints it.

A shared machine's speed drifts within a minute. So a measurement and its baseline take turns, a ratio is taken within
each round, and the median of the rounds' ratios is compared with the target.
"""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import NamedTuple, TypeVar

from benchmarks.size import sized

T = TypeVar("T")
ROUNDS = sized(3, quick=2)


class Samples(list[float]):
    """One value for each round. An f-string prints the median and range: f"{samples:.1f}" gives "2.0 (1.5-2.4)"."""

    @property
    def median(self) -> float:
        return median(self)

    def over(self, baseline: Iterable[float]) -> "Samples":
        """Returns each round's value divided by the baseline's value in the same round."""
        return Samples(own / other for own, other in zip(self, baseline, strict=True))

    def scaled(self, factor: float) -> "Samples":
        return Samples(value * factor for value in self)

    def __format__(self, spec: str) -> str:
        return f"{self.median:{spec}} ({min(self):{spec}}-{max(self):{spec}})"


class Target(NamedTuple):
    words: str
    is_met: bool


def at_least(samples: Samples, limit: float, unit: str = "×") -> Target:
    return Target(f"≥ {limit:g} {unit}", samples.median >= limit)


def at_most(samples: Samples, limit: float, unit: str = "×") -> Target:
    return Target(f"≤ {limit:g} {unit}", samples.median <= limit)


def columns(rounds: Iterable[Iterable[float]]) -> list[Samples]:
    """Turns rounds that each measured several quantities into the samples of each quantity."""
    return [Samples(column) for column in zip(*rounds, strict=True)]


def in_turns(*measures: Callable[[], float], rounds: int = ROUNDS) -> list[Samples]:
    """Calls each function once in every round, and returns each function's samples."""
    return columns([measure() for measure in measures] for _ in range(rounds))


def side_by_side(*jobs: Callable[[], T]) -> list[T]:
    """Calls the functions at the same time, each on a thread of its own, and returns their results."""
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(lambda job: job(), jobs))


def timed(job: Callable[..., object], *arguments: object) -> Callable[[], float]:
    """Returns a function that runs the job and returns the seconds that the job took."""

    def measure() -> float:
        began = time.monotonic()
        job(*arguments)
        return time.monotonic() - began

    return measure


def show(what: str, figure: str, target: Target | None = None) -> None:
    verdict = f"  [{'met' if target.is_met else 'MISSED'}: {target.words}]" if target else ""
    print(f"{what:<46} {figure}{verdict}", flush=True)
