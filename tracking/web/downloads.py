"""Files sent as they are made."""

import re
from collections.abc import AsyncIterator, Iterator

from asgiref.sync import sync_to_async
from django.http import StreamingHttpResponse
from django.utils.http import content_disposition_header

from tracking.history.exports import CONTENT_TYPES
from tracking.ingest.priority import give_way


def _next(pieces: Iterator[bytes]) -> bytes | None:
    give_way()
    return next(pieces, None)


async def _paced(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    """Django would read a synchronous iterator to its end before sending any of it."""
    while (piece := await sync_to_async(_next)(pieces)) is not None:
        if piece:
            yield piece


def download(pieces: Iterator[bytes], name: str, kind: str) -> StreamingHttpResponse:
    safe = re.sub(r"[^\w.-]+", "_", name).strip("._") or "morsefleet"
    disposition = content_disposition_header(True, f"{safe}.{kind}") or ""
    return StreamingHttpResponse(_paced(pieces), CONTENT_TYPES[kind], headers={"Content-Disposition": disposition})
