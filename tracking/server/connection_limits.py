"""Limits on what a stranger can make the web server hold: a request's body, and connections that do nothing.

Twisted reads a whole request before Django sees any of it, so they are enforced here, as the bytes arrive.
"""

import json
import time
from collections import Counter
from typing import Any

from daphne.http_protocol import HTTPFactory, WebRequest
from django.conf import settings
from twisted.internet.task import LoopingCall
from twisted.web.http import HTTPChannel

SMALL_BODY = 64 * 1024
MOST_BODY_BYTES = 48_000_000  # of all the larger bodies in hand at once; one host may have half
MOST_CONNECTIONS = 500  # besides websockets
REQUEST_S = 30  # to begin a request and to send its head; its body must then keep to the rate below
SLOWEST_BYTES_PER_S = 8_000
UNREAD_S = 120  # for a client that has stopped reading its answer
_LINGER_S = 5
_MOST_PIPELINED = 4 * SMALL_BODY  # sent ahead, behind a request that has not been answered


def body_limit(path: bytes) -> int:
    if path.startswith(b"/api/"):
        return settings.MAX_IMPORT_BYTES
    if path.startswith(b"/admin/"):  # with room for the form around a file, which can then say what is too large
        return settings.MAX_IMPORT_BYTES + 1_000_000
    return SMALL_BODY


class _Request(WebRequest):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args, parsePOSTFormSubmission=False)  # Django does it, and Twisted would do it in memory

    def handleContentChunk(self, data: bytes) -> None:
        if self.channel.accepts(self.content.tell() + len(data)):
            self.channel.deadline += len(data) / SLOWEST_BYTES_PER_S
            super().handleContentChunk(data)


class _Channel(HTTPChannel):
    """One connection, until it closes or becomes a websocket."""

    requestFactory: Any = _Request
    factory: "LimitedFactory"
    transport: Any
    refused = False
    kept = False  # it has had its answer, and no new request has begun
    body_bytes = 0  # of a large body that it has in hand
    deadline = 0.0
    waiting_since: float | None = None  # for the client; None while it is the server's turn

    def _wait_for_client(self, seconds: float) -> None:
        self.waiting_since = time.monotonic()
        self.deadline = self.waiting_since + seconds

    def connectionMade(self) -> None:
        super().connectionMade()
        self.host = self.transport.getPeer().host
        self._wait_for_client(REQUEST_S)
        self.factory.admit(self)

    def connectionLost(self, reason: Any) -> None:  # type: ignore[override]
        self.factory.channels.discard(self)
        super().connectionLost(reason)

    def dataReceived(self, data: bytes) -> None:
        if self.kept:
            self.kept = False
            self._wait_for_client(REQUEST_S)
        if not self.refused:
            super().dataReceived(data)
        if sum(map(len, self._dataBuffer)) > _MOST_PIPELINED:  # Twisted keeps it all while an answer lies unread
            self.refused = True
            self.drop()

    def allHeadersReceived(self) -> None:
        if self.accepts(self.length or 0):
            super().allHeadersReceived()

    def rawDataReceived(self, data: bytes) -> None:
        if not self.refused:
            super().rawDataReceived(data)

    def allContentReceived(self) -> None:
        if not self.refused:
            self.waiting_since, self.kept = None, False
            super().allContentReceived()
            if self.transport.protocol is not self:  # a websocket has taken it over
                self.factory.channels.discard(self)

    def requestDone(self, request: Any) -> None:
        self.body_bytes, self.kept = 0, not self._waitingForTransport
        self._wait_for_client(UNREAD_S if self._waitingForTransport else REQUEST_S)
        super().requestDone(request)

    def pauseProducing(self) -> None:
        self._wait_for_client(UNREAD_S)
        super().pauseProducing()

    def resumeProducing(self) -> None:
        if self._handlingRequest and self.requests:
            self.waiting_since = None
        super().resumeProducing()

    def accepts(self, size: int) -> bool:
        """Whether the request's body may be this large. If not, the request is refused."""
        if self.refused or size <= SMALL_BODY:
            return not self.refused
        if size > (limit := body_limit(self._path)):
            self._refuse("413 Content Too Large", f"The request is larger than this route's {limit} bytes.")
        elif size > self.body_bytes:
            self.body_bytes = size if self.length else limit  # one that comes in chunks may grow to that
            in_hand = [(each.host, each.body_bytes) for each in self.factory.channels]
            own = sum(size for host, size in in_hand if host == self.host)
            if own > MOST_BODY_BYTES / 2 or sum(size for _host, size in in_hand) > MOST_BODY_BYTES:
                self._refuse("503 Service Unavailable", "Too many uploads are in progress. Try again in a moment.")
        return not self.refused

    def _refuse(self, status: str, why: str) -> None:
        """The rest is thrown away for a moment: closing at once would lose the answer for a client that still sends."""
        body, kind = (json.dumps({"detail": why}), "application/json")
        if not self._path.startswith(b"/api/"):
            body, kind = why, "text/plain"
        head = f"HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\nConnection: close"
        self.transport.write(f"{head}\r\n\r\n{body}".encode())
        self.transport.loseWriteConnection()
        self.refused, self.body_bytes = True, 0
        self._wait_for_client(_LINGER_S)

    def drop(self) -> None:
        self.factory.channels.discard(self)
        self.loseConnection()
        self.callLater(1, self.transport.abortConnection)  # closing waits for a client that does not read


class LimitedFactory(HTTPFactory):
    def __init__(self, server: Any) -> None:
        super().__init__(server)
        self.channels: set[_Channel] = set()
        self._sweeping = LoopingCall(self._drop_overdue)
        self._sweeping.start(1, now=False)

    def buildProtocol(self, address: Any) -> _Channel:
        channel = _Channel()
        channel.factory = self
        return channel

    def admit(self, new: _Channel) -> None:
        """Room is made at the cost of the host with the most waiting connections, so a flood harms only itself."""
        self.channels.add(new)
        if len(self.channels) > MOST_CONNECTIONS:
            waiting = [channel for channel in self.channels if channel.waiting_since is not None]
            [(host, _count)] = Counter(channel.host for channel in waiting).most_common(1)
            min((each for each in waiting if each.host == host), key=lambda each: each.waiting_since or 0).drop()

    def _drop_overdue(self) -> None:
        now = time.monotonic()
        for channel in [each for each in self.channels if each.waiting_since is not None and each.deadline < now]:
            channel.drop()
