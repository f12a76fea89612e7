"""Reads and updates each feed's queue, which `bus.feed_queue` fills.

A queue has *lanes*. Everything starts in the main lane. If the receiver refuses a vehicle, that vehicle's positions are
*parked* in a lane numbered by the vehicle's id, so that they block nothing else.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from django.db import transaction
from django.db.models import F, Min, Sum

from tracking.bus import feed_queue
from tracking.bus.feed_queue import PARCEL, Parcel, Position
from tracking.domain.timing import DAY_S
from tracking.models import Feed, FeedBatch, FeedProgress, Vehicle

KEPT_S = 14 * DAY_S  # Anything that has waited for longer is dropped.
MAIN = 0  # This lane has everything except the positions of refused vehicles.
_PRUNED_AT_ONCE = 500


class Taken(NamedTuple):
    rows: list[tuple[FeedBatch, Parcel]]
    parcel: Parcel  # This joins the contents of all the rows.


class Standing(NamedTuple):
    """This is the status of a feed's queue, as an admin sees it."""

    waiting: int = 0
    behind_s: float = 0
    refused: Sequence[Vehicle] = ()


def take(feed: int, lane: int) -> Taken | None:
    """Returns a parcel of the lane's oldest rows, or None if it is empty. They stay queued until `settle`."""
    queued = FeedBatch.objects.filter(feed=feed, lane=lane).order_by("pk")
    ids = list[int]()
    count = 0
    for pk, size in queued.values_list("pk", "count")[:PARCEL]:
        if ids and count + size > PARCEL:
            break
        ids.append(pk)
        count += size
    rows = [(row, feed_queue.decode(row.data)) for row in queued.filter(pk__in=ids)]
    positions = [position for _, part in rows for position in part.positions]
    alerts = list(dict.fromkeys(pk for _, part in rows for pk in part.alerts))
    return Taken(rows, Parcel(positions, alerts)) if rows else None


@transaction.atomic
def settle(taken: Taken, parked: Sequence[Position], sent: int, now: float) -> None:
    """Removes from the queue whatever is not left in `taken.parcel`, and queues `parked` in their vehicles' lanes.

    What is left stays in its original row. So a worker that resumes after losing its lease deletes only what it has
    sent.
    """
    first = taken.rows[0][0]
    by_vehicle = defaultdict(list)
    done = []
    positions = set(map(id, taken.parcel.positions))
    alerts = set(taken.parcel.alerts)
    for row, part in taken.rows:
        left = Parcel([p for p in part.positions if id(p) in positions], [pk for pk in part.alerts if pk in alerts])
        if not left:
            done.append(row.pk)
        elif len(left) < len(part):
            FeedBatch.objects.filter(pk=row.pk).update(count=len(left), data=feed_queue.encode(left))
    FeedBatch.objects.filter(pk__in=done).delete()
    for position in parked:
        by_vehicle[position.vehicle].append(position)
    rows = (feed_queue.row(first.feed, Parcel(own), first.queued_at, vehicle) for vehicle, own in by_vehicle.items())
    FeedBatch.objects.bulk_create(rows)
    if sent:
        FeedProgress.objects.filter(feed=first.feed).update(sent=F("sent") + sent, sent_at=now, error="")


def refused_vehicles(feed: int) -> set[int]:
    return set(FeedBatch.objects.filter(feed=feed, lane__gt=MAIN).values_list("lane", flat=True).distinct())


def behind_s(feed: int, now: float) -> float:
    """Returns how long the oldest item in the feed's queue has waited, or 0 if the queue is empty."""
    oldest = FeedBatch.objects.filter(feed=feed).values("lane").annotate(first=Min("pk")).values("first")
    queued_at = FeedBatch.objects.filter(pk__in=oldest).aggregate(at=Min("queued_at"))["at"]
    return max(0, now - queued_at) if queued_at else 0


def standing(feed: Feed, now: float) -> Standing:
    waiting = FeedBatch.objects.filter(feed=feed.pk).aggregate(count=Sum("count"))["count"] or 0
    return Standing(waiting, behind_s(feed.pk, now), list(Vehicle.objects.filter(pk__in=refused_vehicles(feed.pk))))


def prune(now: float) -> int:
    """Deletes a batch of rows that have waited too long or whose feed is gone, and returns their number."""
    oldest = list(FeedBatch.objects.order_by("pk").values_list("pk", "feed", "count", "queued_at")[:_PRUNED_AT_ONCE])
    orphans = FeedBatch.objects.exclude(feed__in=Feed.objects.values("pk")).values_list("pk", flat=True)
    gone = list(orphans[:_PRUNED_AT_ONCE])
    dropped = defaultdict[int, int](int)
    for pk, feed, count, queued_at in oldest:
        if queued_at < now - KEPT_S:
            gone.append(pk)
            dropped[feed] += count
    if gone:
        with transaction.atomic():
            FeedBatch.objects.filter(pk__in=gone).delete()
            for feed, count in dropped.items():
                FeedProgress.objects.filter(feed=feed).update(dropped=F("dropped") + count)
    return len(gone)
