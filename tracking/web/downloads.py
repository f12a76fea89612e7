"""Streams files to the client while they are being generated."""

import re
import threading
from collections.abc import AsyncIterator, Iterator

from asgiref.sync import sync_to_async
from django.http import HttpResponseBase, StreamingHttpResponse
from django.utils.http import content_disposition_header
from django.utils.translation import gettext as _

from tracking.files.position_files import CONTENT_TYPES
from tracking.runner.priority import give_way
from tracking.web.faults import refusal
from tracking.web.guards import Request

MOST_AT_ONCE = 8  # Both limits apply to each web process.
MOST_FOR_A_USER = 4
_running: list[int] = []  # This holds the user's id for each running download.
_lock = threading.Lock()


def _next(pieces: Iterator[bytes]) -> bytes | None:
    give_way()
    return next(pieces, None)


async def _stream(pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    """Yields the pieces asynchronously. Django would read a synchronous iterator to its end before sending any."""
    while (piece := await sync_to_async(_next)(pieces)) is not None:
        if piece:
            yield piece


def download(request: Request, pieces: Iterator[bytes], name: str, kind: str) -> HttpResponseBase:
    """Returns a streaming response, or status 429 if too many downloads are running.

    Each download holds a thread and a database connection for as long as its client takes to read it.
    """
    user = request.user.pk
    with _lock:
        if len(_running) >= MOST_AT_ONCE or _running.count(user) >= MOST_FOR_A_USER:
            refused = refusal(request, 429, _("Too many downloads are running. Try again when one has finished."))
            refused["Retry-After"] = "10"
            return refused
        if (cleanup := getattr(request, "scope", {}).get("cleanup")) is not None:
            _running.append(user)
            cleanup.callback(_running.remove, user)
    response = StreamingHttpResponse(_stream(pieces), CONTENT_TYPES[kind])
    name_file(response, name, kind, as_attachment=True)
    return response


def name_file(response: HttpResponseBase, name: str, kind: str, *, as_attachment: bool = False) -> None:
    """Sets the name under which a browser saves the response."""
    safe = re.sub(r"[^\w.-]+", "_", name).strip("._") or "morsefleet"
    disposition = content_disposition_header(as_attachment, f"{safe}.{kind.partition('-')[0]}")
    response["Content-Disposition"] = disposition or ""
