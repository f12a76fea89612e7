"""Queues positions and alerts for the feeds, in the transaction that stores them. Sending is the worker's job."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from tracking import clock
from tracking.domain.report import Extras
from tracking.models import Feed, FeedBatch

PARCEL = 200  # A parcel holds at most this many positions and alerts.


class Position(msgspec.Struct, array_like=True, gc=False):
    """A queued position is in the units of the wire. It is stored, so a new field goes last, with a default."""

    vehicle: int
    address: int
    is_newest: bool  # This was the vehicle's current position when it was queued.
    at: int
    arrived: float
    source: int
    lat: int | None
    lon: int | None
    speed_kmh: int | None
    azimuth: int | None
    height: int | None
    inputs: int | None
    flags: int
    doubtful: bool
    extras: Extras | None


class Parcel(msgspec.Struct, array_like=True):
    positions: list[Position] = []
    alerts: list[int] = []

    def __len__(self) -> int:
        return len(self.positions) + len(self.alerts)


class Listener(NamedTuple):
    """A listener is an enabled feed, with the settings that decide what is queued for it."""

    feed: int
    groups: frozenset[int]  # An empty set means the whole fleet.
    takes_alerts: bool


decode = msgspec.msgpack.Decoder(Parcel).decode
encode = msgspec.msgpack.Encoder().encode


def listeners() -> list[Listener]:
    feeds = list(Feed.objects.filter(enabled=True))
    groups = defaultdict(set)
    for feed, group in Feed.groups.through.objects.values_list("feed", "group") if feeds else ():
        groups[feed].add(group)
    return [Listener(feed.pk, frozenset(groups[feed.pk]), feed.kind == "webhook") for feed in feeds]


def row(feed: int, parcel: Parcel, queued_at: float, lane: int = 0) -> FeedBatch:
    return FeedBatch(feed=feed, lane=lane, queued_at=queued_at, count=len(parcel), data=encode(parcel))


def add_positions(feeds: Sequence[Listener], positions: Sequence[tuple[int | None, Position]]) -> None:
    """Queues each position for the feeds that cover its group. `positions` has pairs of a group and a position."""
    rows = []
    now = clock.now()
    for feed, groups, _takes_alerts in feeds:
        own = [position for group, position in positions if not groups or group in groups]
        rows += [row(feed, Parcel(own[at : at + PARCEL]), now) for at in range(0, len(own), PARCEL)]
    FeedBatch.objects.bulk_create(rows)


def add_alerts(ids: list[int]) -> None:
    """Queues the ids of alerts for the webhooks. Each alert is read and worded only when it is sent."""
    parcels = [Parcel(alerts=ids[at : at + PARCEL]) for at in range(0, len(ids), PARCEL)]
    feeds = [listener.feed for listener in listeners() if listener.takes_alerts]
    FeedBatch.objects.bulk_create(row(feed, parcel, clock.now()) for feed in feeds for parcel in parcels)
