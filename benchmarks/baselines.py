"""The baselines for ingest, run on the product's database: python -m benchmarks.baselines NAME SECONDS [RATE]...

The program prints the rows committed a second. No baseline pays for a socket, a spool, rules or coverage.
"""

import asyncio
import os
import sys
import time
from collections.abc import Iterator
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
    """Makes an ORM create, an ORM update and one group_send for each datagram, on a connection that stays open."""
    from tracking.models import Radio, Record

    async def receive() -> float:
        layer = get_channel_layer()
        began = time.monotonic()
        done = 0
        assert layer is not None
        for row in _rows_for(seconds):
            await Record.objects.acreate(**row)
            done += await Radio.objects.filter(address=row["address"]).aupdate(heard_at=time.time())
            await layer.group_send("textbook", {"type": "position", **row})
        return done / (time.monotonic() - began)

    return asyncio.run(receive())


def threaded(seconds: float) -> float:
    """Takes the textbook's three steps on a plain thread, which avoids the ORM's hops off the event loop."""
    from tracking.models import Radio, Record

    layer = get_channel_layer()
    began = time.monotonic()
    done = 0
    assert layer is not None
    with asyncio.Runner() as loop:
        for row in _rows_for(seconds):
            Record.objects.create(**row)
            done += Radio.objects.filter(address=row["address"]).update(heard_at=time.time())
            loop.run(layer.group_send("textbook", {"type": "position", **row}))
    return done / (time.monotonic() - began)


def floor(seconds: float, rate: float, start: float) -> float:
    """Bulk-inserts the rows of `seconds` of traffic at `rate`, dated from `start`. Only the inserts are timed."""
    from django.db import transaction

    from gateway.drain import LARGEST_BATCH
    from tracking.models import Record, bulk

    spent = 0.0
    total = int(seconds * rate)
    datagrams = islice(load.live(lambda sent: start + sent / rate), total)
    while rows := [_row(datagram) for datagram in islice(datagrams, LARGEST_BATCH)]:
        values = sorted(tuple(row.values()) for row in rows)
        began = time.monotonic()
        with transaction.atomic():
            bulk.insert(Record, list(rows[0]), values)
        spent += time.monotonic() - began
    return total / spent


if __name__ == "__main__":
    os.environ["DJANGO_SETTINGS_MODULE"] = "tracking.site.settings"
    django.setup()
    duration_s, *rates = map(float, sys.argv[2:])
    if sys.argv[1] == "textbooks":
        print(textbook(duration_s), threaded(duration_s))
    else:  # Each round of the floor gets an hour of history that is still empty.
        print(*(floor(duration_s, rate, time.time() + 3600 * hour) for hour, rate in enumerate(rates, 1)))
