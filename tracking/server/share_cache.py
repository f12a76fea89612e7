"""Answers the visitors of shared links from memory, so that a crowd takes no thread or connection from the dispatchers.

Whether a link still holds is not cached: each request waits for a look at the database that began after it came.
One look serves all who are waiting, so a link ends at once in every web process, and at no cost for each visitor.
"""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from django.db import DatabaseError, InterfaceError, connection
from django.http import HttpRequest
from django.utils.translation import get_language_from_request

from tracking import clock
from tracking.models import Share, Site

Application = Callable[[Any, Any, Any], Awaitable[None]]

FRESH_S = 2.0
MOST_VISITORS = 200  # that are being answered at once
_LOOKS_APART_S = 0.02
_MOST_KEPT = 200
_ROUTE = re.compile(r"/share/([\w-]+)(|/positions\.geojson|/maps/streets/\d{1,2}/\d{1,8}/\d{1,8})", re.ASCII)
_FILE = re.compile(r"/share(/static/(?:tracking/[\w/-]+|leaflet/leaflet)\.(?:js|css|svg))", re.ASCII)
_ENDED = "/share/ended"


class _Answer(NamedTuple):
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes = b""
    fresh_until: float = 0


_BUSY = _Answer(503, [(b"retry-after", b"5"), (b"access-control-allow-origin", b"*"), (b"content-length", b"0")])


def _read_live() -> tuple[int, set[str]] | None:
    try:
        return Site.current_revision(), set(Share.objects.live(clock.moment()).values_list("token", flat=True))
    except (DatabaseError, InterfaceError):
        connection.close()
        return None


def _language(scope: Any) -> bytes:
    request = HttpRequest()
    request.META["HTTP_ACCEPT_LANGUAGE"] = dict(scope["headers"]).get(b"accept-language", b"").decode("latin-1")
    return get_language_from_request(request).encode()


class Crowd:
    def __init__(self, pages: Application) -> None:
        self._pages, self._visitors = pages, 0
        self._database, self._turn = ThreadPoolExecutor(1, "crowd"), asyncio.Lock()
        self._making_tile, self._making_other = asyncio.Lock(), asyncio.Lock()
        self._next_look: asyncio.Task[tuple[int, set[str]] | None] | None = None
        self._answers: dict[tuple[Any, ...], asyncio.Task[_Answer]] = {}

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        self._visitors += 1
        try:
            answer = _BUSY if self._visitors > MOST_VISITORS else await self._answer(scope)
        finally:
            self._visitors -= 1
        await send({"type": "http.response.start", "status": answer.status, "headers": answer.headers})
        await send({"type": "http.response.body", "body": b"" if scope["method"] == "HEAD" else answer.body})

    async def _answer(self, scope: Any) -> _Answer:
        revision, path = 0, _ENDED
        if file := _FILE.fullmatch(scope["path"]):
            path = file[1]
        elif route := _ROUTE.fullmatch(scope["path"].removesuffix("/")):
            self._next_look = self._next_look or asyncio.create_task(self._look())
            if not (live := await asyncio.shield(self._next_look)):
                return _BUSY
            revision, path = live[0], route[0] if route[1] in live[1] else _ENDED
        headers = [(b"host", b"localhost")]  # nothing that a visitor sends may make an answer anew
        headers += [(b"accept-language", _language(scope))] * (path.count("/") == 2)  # only pages have words
        made = self._answers.pop(key := (path, revision, *headers), None)
        if not made or (made.done() and made.result().fresh_until < time.monotonic()):
            asked = {"method": "GET", "path": path, "raw_path": path.encode(), "query_string": b"", "headers": headers}
            made = asyncio.create_task(self._make(scope | asked | {"scheme": "https"}))
        self._answers[key] = made
        if len(self._answers) > _MOST_KEPT:
            del self._answers[next(iter(self._answers))]
        return await asyncio.shield(made)

    async def _look(self) -> tuple[int, set[str]] | None:
        async with self._turn:
            await asyncio.sleep(_LOOKS_APART_S)
            self._next_look = None
            return await asyncio.get_running_loop().run_in_executor(self._database, _read_live)

    async def _make(self, scope: Any) -> _Answer:
        """Asks Django, as a visitor with no cookies. The longer that takes, the longer its answer is kept."""
        messages, incoming = [], asyncio.Queue[Any]()
        incoming.put_nowait({"type": "http.request"})

        async def keep(message: Any) -> None:
            messages.append(message)

        async with self._making_tile if "/maps/" in scope["path"] else self._making_other:
            began = time.monotonic()
            try:
                await self._pages(scope, incoming.get, keep)
                head, body = messages[0], b"".join(message.get("body", b"") for message in messages)
            except Exception:  # Django has logged it
                return _BUSY
        headers = [(name, value) for name, value in head["headers"] if name.lower() != b"set-cookie"]
        if scope["path"].startswith("/static/"):
            headers = [each for each in headers if each[0].lower() != b"cache-control"]
            headers.append((b"cache-control", b"max-age=300"))
        took_s = time.monotonic() - began
        return _Answer(head["status"], headers, body, time.monotonic() + min(30, max(FRESH_S, 10 * took_s)))
