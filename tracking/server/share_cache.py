"""Serves shared links from a cache, so that their visitors take no threads or connections from the dispatchers.

Django renders each page, tile and file once, for an anonymous visitor, and the response is cached for a few seconds.
The cache key holds the path, the language and the configuration's revision, and nothing else from the visitor.

Whether a shared link is still valid is never cached. Each request with a token waits for a database query that began
after the request arrived, and one query serves every request that is waiting. So a shared link ends at once in every
web process, and the number of queries does not grow with the number of visitors. Static files need no token.
"""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from django.http import HttpRequest
from django.utils.translation import get_language_from_request

from tracking import clock
from tracking.models import Share, Site
from tracking.runner.database import DatabaseThread, ignoring_outage

Application = Callable[[Any, Any, Any], Awaitable[None]]

FRESH_S = 2.0  # the shortest time for which a response is cached
MOST_VISITORS = 200  # requests in progress at once; any more get 503
_QUERY_PAUSE_S = 0.02  # the pause before each query, so that more requests can share it
_MOST_KEPT = 200  # cached responses; the least recently used is dropped first
_ROUTE = re.compile(r"/share/([\w-]+)(|/positions\.geojson|/maps/streets/\d{1,2}/\d{1,8}/\d{1,8})", re.ASCII)
_FILE = re.compile(r"/share(/static/(?:tracking/[\w/-]+|leaflet/leaflet)\.(?:js|css|svg))", re.ASCII)
_ENDED = "/share/ended"  # Every invalid token and unknown path is rendered as this path, so they share one cache entry.


class _Answer(NamedTuple):
    status: int
    headers: list[tuple[bytes, bytes]]
    body: bytes = b""
    fresh_until: float = 0


_BUSY = _Answer(503, [(b"retry-after", b"5"), (b"access-control-allow-origin", b"*"), (b"content-length", b"0")])


def _read_valid_shares() -> tuple[int, set[str]] | None:
    """Returns the configuration's revision and the valid shared links' tokens, or None if the database is down."""
    with ignoring_outage():
        return Site.current_revision(), set(Share.objects.live(clock.moment()).values_list("token", flat=True))
    return None


def _language(scope: Any) -> bytes:
    request = HttpRequest()
    request.META["HTTP_ACCEPT_LANGUAGE"] = dict(scope["headers"]).get(b"accept-language", b"").decode("latin-1")
    return get_language_from_request(request).encode()


class ShareCache:
    """An ASGI application that answers the requests under /share/, and calls `pages` to fill its cache."""

    def __init__(self, pages: Application) -> None:
        self._pages = pages
        self._visitors = 0
        self._database = DatabaseThread("share cache")
        self._query_lock = asyncio.Lock()
        self._rendering_tile = asyncio.Lock()
        self._rendering_other = asyncio.Lock()
        self._next_query: asyncio.Task[tuple[int, set[str]] | None] | None = None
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
        """Returns the cached response to a request, and renders it if it is missing or stale."""
        revision = 0
        path = _ENDED
        if file := _FILE.fullmatch(scope["path"]):
            path = file[1]
        elif route := _ROUTE.fullmatch(scope["path"].removesuffix("/")):
            self._next_query = self._next_query or asyncio.create_task(self._query_shares())
            if not (live := await asyncio.shield(self._next_query)):
                return _BUSY
            revision, tokens = live
            path = route[0] if route[1] in tokens else _ENDED
        headers = [(b"host", b"localhost")]  # No header from a visitor may cause a cache miss.
        if path.count("/") == 2:  # Only the page itself is translated.
            headers.append((b"accept-language", _language(scope)))
        key = (path, revision, *headers)
        made = self._answers.pop(key, None)
        if not made or (made.done() and made.result().fresh_until < time.monotonic()):
            asked = {"method": "GET", "path": path, "raw_path": path.encode(), "query_string": b"", "headers": headers}
            made = asyncio.create_task(self._render(scope | asked | {"scheme": "https"}))
        self._answers[key] = made
        if len(self._answers) > _MOST_KEPT:
            del self._answers[next(iter(self._answers))]
        return await asyncio.shield(made)

    async def _query_shares(self) -> tuple[int, set[str]] | None:
        """Reads the valid shared links for every request that is waiting.

        A request that comes later waits for the next query.
        """
        async with self._query_lock:
            await asyncio.sleep(_QUERY_PAUSE_S)
            self._next_query = None
            return await self._database.run(_read_valid_shares)

    async def _render(self, scope: Any) -> _Answer:
        """Renders a response for a visitor with no cookies. The longer rendering takes, the longer it is cached."""
        messages = []
        incoming = asyncio.Queue[Any]()
        incoming.put_nowait({"type": "http.request"})

        async def keep(message: Any) -> None:
            messages.append(message)

        async with self._rendering_tile if "/maps/" in scope["path"] else self._rendering_other:
            began = time.monotonic()
            try:
                await self._pages(scope, incoming.get, keep)
                head = messages[0]
                body = b"".join(message.get("body", b"") for message in messages)
            except Exception:  # Django has logged the error.
                return _BUSY
        headers = [(name, value) for name, value in head["headers"] if name.lower() != b"set-cookie"]
        if scope["path"].startswith("/static/"):
            headers = [each for each in headers if each[0].lower() != b"cache-control"]
            headers.append((b"cache-control", b"max-age=300"))
        took_s = time.monotonic() - began
        return _Answer(head["status"], headers, body, time.monotonic() + min(30, max(FRESH_S, 10 * took_s)))
