"""What the product is compared with, on its own database: python -m benchmarks.baselines NAME SECONDS [RATE]

Prints rows committed a second. None pays for a socket, a spool, rules or coverage.
"""

import asyncio
import os
import sys
import time
from collections.abc import Callable, Iterator
from itertools import islice, takewhile
from typing import Any

import django
from channels.layers import get_channel_layer

from benchmarks import load
from gateway.protocol.payload import decode
from tracking.domain.timing import BUCKET_S


def _row(datagram: bytes) -> dict[str, Any]:
    from tracking.history.sealed import VALUES

    report = decode(datagram[8:])
    at = report.gmt or 0
    key = {"bucket": at // BUCKET_S, "address": int.from_bytes(datagram[4:8]), "time": at, "digest": report.digest}
    return key | {"delay_s": 0} | {name: getattr(report, name) for name in VALUES}


def _rows_for(seconds: float) -> Iterator[dict[str, Any]]:
    end = time.monotonic() + seconds
    return map(_row, takewhile(lambda _: time.monotonic() < end, load.live()))


def textbook(seconds: float) -> float:
    """For each datagram an ORM create, an ORM update and one group_send, on a connection that stays open."""
    from tracking.models import Radio, Record

    async def receive() -> float:
        layer, began, done = get_channel_layer(), time.monotonic(), 0
        assert layer is not None
        for row in _rows_for(seconds):
            await Record.objects.acreate(**row)
            done += await Radio.objects.filter(address=row["address"]).aupdate(heard_at=time.time())
            await layer.group_send("textbook", {"type": "position", **row})
        return done / (time.monotonic() - began)

    return asyncio.run(receive())


def threaded(seconds: float) -> float:
    """The textbook's three steps from a plain thread, which spares it the ORM's hops off the event loop."""
    from tracking.models import Radio, Record

    layer, began, done = get_channel_layer(), time.monotonic(), 0
    assert layer is not None
    with asyncio.Runner() as loop:
        for row in _rows_for(seconds):
            Record.objects.create(**row)
            done += Radio.objects.filter(address=row["address"]).update(heard_at=time.time())
            loop.run(layer.group_send("textbook", {"type": "position", **row}))
    return done / (time.monotonic() - began)


def floor(seconds: float, rate: float) -> float:
    """A bare bulk insert into the same table of the rows that so long at this rate makes. Making them is not timed."""
    from django.db import transaction

    from gateway.drain import LARGEST_BATCH
    from tracking.models import Record, bulk

    start, spent, total = time.time() + 3600, 0.0, int(seconds * rate)  # a stretch of history that is still empty
    datagrams = islice(load.live(lambda sent: start + sent / rate), total)
    while rows := [_row(datagram) for datagram in islice(datagrams, LARGEST_BATCH)]:
        values, began = sorted(tuple(row.values()) for row in rows), time.monotonic()
        with transaction.atomic():
            bulk.insert(Record, list(rows[0]), values)
        spent += time.monotonic() - began
    return total / spent


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "tracking.site.settings"
    django.setup()
    baselines: dict[str, Callable[..., float]] = {"textbook": textbook, "threaded": threaded, "floor": floor}
    print(baselines[sys.argv[1]](*map(float, sys.argv[2:])))
