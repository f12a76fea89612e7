"""Leases: the one way to keep two workers, or two threads, from doing the same work at once.

A lease is a row with a unique key, so only one of those who try can insert it. It lasts 15 s, and the worker renews it
for as long as it is held. If its process dies, the lease runs out and someone else takes the work up.

Leases go by the site time, and `timekeeping.moving` moves them with it, so a step of the wall clock neither ends nor
prolongs one. A lease can still run out under a holder that cannot reach the database. So work under a lease must be
safe to repeat, or must check `is_held` before each step.
"""

import threading
import uuid
from collections.abc import Collection
from typing import Any, Self
from weakref import WeakSet

from django.db import transaction
from django.db.models import QuerySet

from tracking import clock
from tracking.models import Lease
from tracking.runner.database import ignoring_outage

LASTS_S = 15

_held: "WeakSet[HeldLease]" = WeakSet()  # weak, so that a lease that was dropped by mistake runs out
_lock = threading.Lock()


class HeldLease:
    """A lease that `take` has returned. As a context manager, it is released at the end of the block."""

    def __init__(self) -> None:
        self.holder = uuid.uuid4().hex

    def is_held(self) -> bool:
        return Lease.objects.filter(holder=self.holder, until__gte=clock.now()).exists()

    def release(self) -> None:
        """Gives the lease up. During a database outage it is left to run out."""
        with _lock:
            _held.discard(self)
        with ignoring_outage():
            Lease.objects.filter(holder=self.holder).delete()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.release()


def take(subject: str, keys: Collection[int] = (0,)) -> HeldLease | None:
    """Takes one lease on all the keys. Returns None, and takes nothing, if someone holds any of them."""
    lease = HeldLease()
    now = clock.now()
    with transaction.atomic():
        Lease.objects.filter(subject=subject, until__lt=now).delete()
        rows = [Lease(subject=subject, key=key, holder=lease.holder, until=now + LASTS_S) for key in sorted(keys)]
        Lease.objects.bulk_create(rows, ignore_conflicts=True)
        if Lease.objects.filter(holder=lease.holder).count() < len(rows):
            transaction.set_rollback(True)
            return None
    with _lock:
        _held.add(lease)
    return lease


def taken(subject: str) -> "QuerySet[Lease, Any]":
    """Returns the keys that someone holds, for use in a filter."""
    return Lease.objects.filter(subject=subject, until__gte=clock.now()).values("key")


def renew_all() -> None:
    """Renews every lease that this process holds."""
    with _lock:
        holders = [lease.holder for lease in _held]
    if holders:
        Lease.objects.filter(holder__in=holders).update(until=clock.now() + LASTS_S)
