"""Limits what a client with no login can make the web server hold: request bodies, and idle connections.

Twisted reads a whole request before Django sees any of it, so the limits are enforced here, as the bytes arrive.

- A body larger than its route allows is refused with 413. Large bodies share a budget, and get 503 when it is spent.
- Whenever the server waits for a client, to send a request or to read a response, the connection has a deadline.
- When there are too many connections, the host with the most waiting ones loses its oldest.

This is the only module that relies on how Twisted's `HTTPChannel` works inside. It uses no private name, but it
overrides undocumented methods. `missing_hooks` tells the server whether they all exist.
"""

import inspect
import json
import time
from collections import Counter
from typing import Any

from django.conf import settings
from twisted.internet.protocol import ServerFactory
from twisted.internet.task import LoopingCall
from twisted.web.http import HTTPChannel, Request

SMALL_BODY = 64 * 1024  # bytes that any request may carry
MOST_BODY_BYTES = 48_000_000  # the budget for all larger bodies at once; one host may use half
MOST_CONNECTIONS = 500  # not counting websockets
REQUEST_S = 30  # the time allowed to begin a request, and again to send its headers
SLOWEST_BYTES_PER_S = 8_000  # A body extends the deadline at this rate.
UNREAD_S = 120  # the time allowed to a client that has stopped reading its response
_LINGER_S = 5  # how long the rest of a refused request is read and discarded
_MOST_PIPELINED = 4 * SMALL_BODY  # bytes that a client may send behind a request that is not answered yet

_CHANNEL_HOOKS = (
    *("lineReceived", "rawDataReceived", "allHeadersReceived", "allContentReceived", "requestDone"),
    *("pauseProducing", "resumeProducing", "loseConnection", "callLater", "requestFactory", "length"),
)


def missing_hooks() -> list[str]:
    """Returns the names that the limits need and the installed Twisted lacks."""
    missing = [name for name in _CHANNEL_HOOKS if not hasattr(HTTPChannel, name)]
    if not hasattr(Request, "handleContentChunk"):
        missing.append("handleContentChunk")
    if "parsePOSTFormSubmission" not in inspect.signature(Request).parameters:
        missing.append("parsePOSTFormSubmission")
    return missing


def body_limit(path: bytes) -> int:
    if path.startswith(b"/api/"):
        return settings.MAX_IMPORT_BYTES
    if path.startswith(b"/admin/"):  # The extra room lets the form itself say that a file is slightly too large.
        return settings.MAX_IMPORT_BYTES + 1_000_000
    return SMALL_BODY


class _CountedRequest:
    """A mixin for the server's request class that asks the connection before it keeps each piece of a body."""

    def __init__(self, channel: "_Channel", *args: Any) -> None:
        # Django parses forms, and Twisted would parse them again in memory.
        super().__init__(channel, *args, parsePOSTFormSubmission=False)  # type: ignore[call-arg]
        self._limited_channel = channel
        self._received_bytes = 0

    def handleContentChunk(self, data: bytes) -> None:
        self._received_bytes += len(data)
        if self._limited_channel.accepts(self._received_bytes):
            self._limited_channel.deadline += len(data) / SLOWEST_BYTES_PER_S
            super().handleContentChunk(data)  # type: ignore[misc]


class _Channel(HTTPChannel):
    """One HTTP connection, until it closes or becomes a websocket."""

    limits: "LimitedFactory"
    transport: Any
    refused = False
    idle = False  # The last response is sent, and no new request has begun.
    answering = False  # A whole request has arrived, and its response is not finished.
    send_buffer_full = False
    target = b""  # the current request's first line, from its path on
    pipelined_bytes = 0  # at most this much has arrived behind the request that is being answered
    body_bytes = 0  # this connection's share of the budget for large bodies
    deadline = 0.0
    waiting_since: float | None = None  # when the wait for the client began; None while it is the server's turn

    def _wait_for_client(self, seconds: float) -> None:
        self.waiting_since = time.monotonic()
        self.deadline = self.waiting_since + seconds

    def connectionMade(self) -> None:
        super().connectionMade()
        self.host = self.transport.getPeer().host
        self._wait_for_client(REQUEST_S)
        self.limits.admit(self)

    def connectionLost(self, reason: Any) -> None:  # type: ignore[override]
        self.limits.channels.discard(self)
        super().connectionLost(reason)

    def dataReceived(self, data: bytes) -> None:
        if self.idle:
            self.idle = False
            self._wait_for_client(REQUEST_S)
        if not self.refused:
            super().dataReceived(data)
        if self.pipelined_bytes > _MOST_PIPELINED:  # Twisted buffers without limit while a response lies unread.
            self.refused = True
            self.drop()

    def lineReceived(self, line: bytes) -> None:
        self.target = self.target or line.partition(b" ")[2]
        super().lineReceived(line)

    def allHeadersReceived(self) -> None:
        if self.accepts(self.length or 0):
            super().allHeadersReceived()

    def rawDataReceived(self, data: bytes) -> None:
        if not self.refused:
            super().rawDataReceived(data)
            if self.answering:  # The piece that ends a body counts too, since the next request can follow in it.
                self.pipelined_bytes += len(data)

    def allContentReceived(self) -> None:
        if not self.refused:
            self.waiting_since = None
            self.idle = False
            self.answering = True
            self.target = b""
            super().allContentReceived()
            if self.transport.protocol is not self:  # A websocket has taken over the connection.
                self.limits.channels.discard(self)

    def requestDone(self, request: Any) -> None:
        self.body_bytes = 0
        self.pipelined_bytes = 0  # Twisted feeds what it has buffered through this class again.
        self.answering = False
        self.idle = not self.send_buffer_full
        self._wait_for_client(UNREAD_S if self.send_buffer_full else REQUEST_S)
        super().requestDone(request)

    def pauseProducing(self) -> None:
        self.send_buffer_full = True
        self._wait_for_client(UNREAD_S)
        super().pauseProducing()

    def resumeProducing(self) -> None:
        self.send_buffer_full = False
        if self.answering:
            self.waiting_since = None
        super().resumeProducing()

    def accepts(self, size: int) -> bool:
        """Returns whether the request's body may be `size` bytes long, and refuses the request if not."""
        if self.refused or size <= SMALL_BODY:
            return not self.refused
        limit = body_limit(self.target)
        if size > limit:
            self._refuse("413 Content Too Large", f"The request is larger than this route's {limit} bytes.")
        elif size > self.body_bytes:
            self.body_bytes = size if self.length else limit  # A chunked body may grow to the limit.
            total = sum(channel.body_bytes for channel in self.limits.channels)
            of_host = sum(channel.body_bytes for channel in self.limits.channels if channel.host == self.host)
            if of_host > MOST_BODY_BYTES / 2 or total > MOST_BODY_BYTES:
                self._refuse("503 Service Unavailable", "Too many uploads are in progress. Try again in a moment.")
        return not self.refused

    def _refuse(self, status: str, why: str) -> None:
        """Sends an error, then discards input for a while. A client that is still sending would miss it on a close."""
        is_api = self.target.startswith(b"/api/")
        body = json.dumps({"detail": why}) if is_api else why
        kind = "application/json" if is_api else "text/plain"
        head = f"HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\nConnection: close"
        self.transport.write(f"{head}\r\n\r\n{body}".encode())
        self.transport.loseWriteConnection()
        self.refused = True
        self.body_bytes = 0
        self._wait_for_client(_LINGER_S)

    def drop(self) -> None:
        self.limits.channels.discard(self)
        self.loseConnection()
        self.callLater(1, self.transport.abortConnection)  # A plain close waits for ever if the client does not read.


class LimitedFactory(ServerFactory):
    """Listens in the place of an HTTP factory, and gives that factory's connections their limits."""

    def __init__(self, http_factory: Any, request_class: type) -> None:
        self.channels: set[_Channel] = set()
        self._http_factory = http_factory
        self._request_class: Any = type("LimitedRequest", (_CountedRequest, request_class), {})
        self._sweeping = LoopingCall(self._drop_overdue)
        self._sweeping.start(1, now=False)

    def buildProtocol(self, address: Any) -> _Channel:
        channel = _Channel()
        channel.limits = self
        channel.factory = self._http_factory
        channel.requestFactory = self._request_class
        return channel

    def admit(self, new: _Channel) -> None:
        """Adds a connection. Room is made at the cost of the busiest host, so a flood harms only its sender."""
        self.channels.add(new)
        if len(self.channels) > MOST_CONNECTIONS:
            waiting = [channel for channel in self.channels if channel.waiting_since is not None]
            [(host, _count)] = Counter(channel.host for channel in waiting).most_common(1)
            min((each for each in waiting if each.host == host), key=lambda each: each.waiting_since or 0).drop()

    def _drop_overdue(self) -> None:
        now = time.monotonic()
        for channel in [each for each in self.channels if each.waiting_since is not None and each.deadline < now]:
            channel.drop()
