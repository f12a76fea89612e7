"""Turns the raw number of a record's inputs into a named column for each input."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache

from django.utils.translation import gettext as _

from tracking.domain.report import Report
from tracking.models.vehicle import INPUT_NAMES, InputProfile

Cells = tuple[int | None, ...]


def _named(wiring: InputProfile) -> list[tuple[int, str]]:
    return [(line, name) for line, name in enumerate(wiring.names) if name]


def _headings(inputs: list[tuple[int, str]], taken: Iterable[str]) -> list[str]:
    """Returns a heading for each input, which no other column has in any letter case.

    A program that finds its columns by name would otherwise take an input called "time" for the time.
    """
    used = {heading.casefold() for heading in taken}
    uses = Counter(name.casefold() for _line, name in inputs)
    headings = []
    for line, name in inputs:
        heading = name
        if name == INPUT_NAMES[line] and name.casefold() in used:
            heading = _("Input %(name)s") % {"name": name}
        while heading.casefold() in used or uses[heading.casefold()] > 1:
            heading = f"{heading} ({INPUT_NAMES[line]})"
        used.add(heading.casefold())
        headings.append(heading)
    return headings


class InputColumns:
    """The inputs of the devices that a vehicle carried.

    Each device has its own wiring, so a radio's DI0 and a later tracker's ignition are two columns.
    """

    def __init__(self, wirings: Mapping[int, InputProfile], taken: Iterable[str]) -> None:
        """`wirings` are by the devices' addresses. `taken` are the file's other headings."""
        self._wirings = wirings
        self._inputs = sorted({each for wiring in wirings.values() for each in _named(wiring)})
        self.headings = _headings(self._inputs, taken)
        self._cached_cells = cache(self._cells)

    def cells(self, record: Report) -> Cells:
        """Returns 1 for each input that is active, 0 for one that is not, and None for one that was not reported."""
        return self._cached_cells(record.address, record.lines, record.known_lines)

    def _cells(self, address: int, lines: int | None, known_lines: int) -> Cells:
        wiring = self._wirings.get(address)
        if wiring is None or lines is None:
            return (None,) * len(self._inputs)
        active = lines ^ wiring.inverted
        own = _named(wiring)
        return tuple(
            active >> line & 1 if known_lines >> line & 1 and (line, name) in own else None
            for line, name in self._inputs
        )
