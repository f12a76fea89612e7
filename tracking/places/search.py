"""Finds a position, zone, overlay's shape, town, street or house as people type it, and says whether it is exact."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from django.utils.translation import gettext as _

from tracking.domain.geometry import distance_m
from tracking.places.finding import addresses, grids, links, own_places, positions
from tracking.places.finding.entries import Entries
from tracking.places.finding.positions import NotAPosition, Position
from tracking.places.finding.verdicts import Verdict
from tracking.places.loaded import Map
from tracking.places.words import words

_MOST_WORDS = 24  # No address has more.
_ZONE, _SHAPE, _TOWN, _ADDRESS = range(4)  # Among equal matches, the kinds of place come in this order.
_SAME_ADDRESS_M = 1_000  # Within this distance one label is one place, such as a house and the shop in it.
_SAME_SHAPE_M = 10


class Found(NamedTuple):
    label: str
    lat: float
    lon: float
    exact: bool = True  # False for a near miss
    ambiguous: bool = False  # True if it is exact, but another place fits just as well
    overlay: str | None = None


class Results(NamedTuple):
    found: list[Found]  # the best first
    problem: str | None = None  # why a position or a link could not be read


class _Candidate(NamedTuple):
    verdict: Verdict
    kind: int
    rank: int  # its order among equals of its kind
    found: Found

    @property
    def merit(self) -> tuple[object, ...]:
        """Two exact candidates with the same merit are equally likely to be the one that is meant."""
        return self.verdict.is_partial, self.verdict.looseness, self.verdict.is_postcode_unproven, self.kind


def _candidates(imported: Map | None, text: str) -> Iterator[_Candidate]:
    for place, verdict in own_places.find(text):
        found = Found(place.name, place.lat, place.lon, verdict.is_exact, overlay=place.overlay)
        yield _Candidate(verdict, _SHAPE if place.overlay else _ZONE, len(place.name), found)
    if not imported:
        return
    with imported.database() as database:
        matches = addresses.find(Entries(database), text)
    for entry, verdict, _reading in matches:
        kind = _ADDRESS if entry.street or entry.number or entry.road_number else _TOWN
        yield _Candidate(verdict, kind, entry.id, Found(addresses.label(entry), entry.lat, entry.lon, verdict.is_exact))


def _distinct(candidates: list[_Candidate]) -> Iterator[_Candidate]:
    seen: dict[tuple[str, str | None], list[Found]] = {}
    for candidate in candidates:
        found = candidate.found
        namesakes = seen.setdefault((found.label, found.overlay), [])
        within_m = _SAME_SHAPE_M if found.overlay else _SAME_ADDRESS_M
        if all(distance_m(found.lat, found.lon, each.lat, each.lon) > within_m for each in namesakes):
            namesakes.append(found)
            yield candidate


def _by_name(imported: Map | None, text: str, most: int) -> list[Found]:
    if len(words(text)) > _MOST_WORDS:
        return []
    ranked = sorted(_candidates(imported, text), key=lambda each: (not each.found.exact, each))
    best = list(islice(_distinct(ranked), most + 1))
    # Of two towns with one name, the larger is the likelier.
    merits = [each.merit for each in best if each.found.exact and each.kind != _TOWN]
    return [each.found._replace(ambiguous=each.found.exact and merits.count(each.merit) > 1) for each in best[:most]]


def _at(position: Position, *, exact: bool = True) -> Found:
    return Found("{:.5f}, {:.5f}".format(*position), *position, exact)


def _by_short_plus_code(imported: Map | None, code: str, town: str, most: int) -> list[Found]:
    """Returns the place that has the code near each town of that name."""
    towns = [each for each in _by_name(imported, town, most + 1) if each.exact]
    towns = [each for each in towns if each.label == towns[0].label]
    if not towns:
        raise NotAPosition(
            _("A short plus code needs a town that is on the street map. Add one, or use the full code.")
        )
    places = list(dict.fromkeys(positions.nearest_with_code(code, (each.lat, each.lon)) for each in towns))
    return [_at(each)._replace(ambiguous=len(places) > 1) for each in places[:most]]


def search(imported: Map | None, text: str, most: int) -> Results:
    """Returns up to `most` matches."""
    try:
        if linked := links.parse(text):
            found = _by_name(imported, linked.address, most)
            if linked.position:
                found.insert(sum(each.exact for each in found), _at(linked.position, exact=linked.is_exact))
            return Results(found[:most])
        if short := positions.short_plus_code(text):
            return Results(_by_short_plus_code(imported, *short, most))
        if position := grids.parse(text) or positions.parse(text):
            # A valve may be called "S 12.1 V 3", and then that is what is meant.
            named = [each for each in _by_name(None, text, most) if each.exact and words(each.label) == words(text)]
            return Results([*named, _at(position)][:most])
    except NotAPosition as error:
        named = [each for each in _by_name(None, text, most) if each.exact]
        return Results(named, None if named else str(error))
    return Results(_by_name(imported, text, most))
