"""Stores the texts from which trackers' addresses and drivers' keys were hashed. See `domain.address`."""

from collections.abc import Iterable

from django.db import models

from tracking.domain.address import Named, format_address, is_tracker
from tracking.models import bulk

_MOST_CACHED = 100_000
_cache: dict[int, str] = {}  # A number is a hash of its text, so an entry never goes stale.


class Label(models.Model):
    number = models.BigIntegerField(primary_key=True)
    text = models.TextField()


def remember(numbers: Iterable[int]) -> None:
    """Stores the text of each number that carries a text, that is, of each `Named`."""
    bulk.insert(Label, ("number", "text"), sorted({(int(n), n.text) for n in numbers if isinstance(n, Named)}))


def texts(numbers: Iterable[int]) -> dict[int, str]:
    """Returns the text of each number, with one query at most."""
    found = {number: _cache.get(number) if is_tracker(number) else format_address(number) for number in numbers}
    if missing := [int(number) for number, text in found.items() if text is None and not isinstance(number, Named)]:
        among, listed = bulk.among("number", missing)
        stored = dict(bulk.select("number, text", f"{Label._meta.db_table} WHERE {among}", [listed]))
        found |= stored
        if len(_cache) > _MOST_CACHED:
            _cache.clear()
        _cache.update(stored)
    return {number: text or format_address(number) for number, text in found.items()}


def written(address: int) -> str:
    return texts([address])[address]
