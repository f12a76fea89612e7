"""Converts between Unix seconds, which the hot path uses, and the datetimes of the ORM and the API."""

from datetime import UTC, datetime
from typing import overload

# These stand for the missing start or end of an open period.
BEGINNING = -(2**40)
END = 2**40


@overload
def instant(seconds: float) -> datetime: ...
@overload
def instant(seconds: None) -> None: ...
def instant(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def span(started_at: datetime | None, ended_at: datetime | None) -> tuple[int, int]:
    start = int(started_at.timestamp()) if started_at else BEGINNING
    end = int(ended_at.timestamp()) if ended_at else END
    return start, end
