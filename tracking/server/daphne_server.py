"""Runs daphne, with limits on connections, back-pressure for downloads, and other parts on the same event loop.

This is the only module that relies on daphne's insides, for the versions that pyproject.toml allows. daphne offers no
hooks, so `_Server` overrides undocumented parts of its `Server`. They are checked when the server starts. If one has
changed, the site is served without the protection that needs it, and the log has one warning.
"""

import asyncio
import inspect
import logging
from collections.abc import Callable
from importlib import import_module
from typing import Any

from daphne.server import Server
from django.core.management import CommandError

from tracking.domain import failures
from tracking.server import connection_limits

log = logging.getLogger(__name__)


def _request_class() -> Any:
    """Returns daphne's class of HTTP requests, or None if it has been moved or renamed."""
    try:
        return import_module("daphne.http_protocol").WebRequest
    except (ImportError, AttributeError):
        return None


def _can_pace() -> bool:
    """Returns whether daphne has the hooks that back-pressure needs."""
    handle_reply = getattr(Server, "handle_reply", None)
    takes_a_request = handle_reply is not None and len(inspect.signature(handle_reply).parameters) == 3
    needed = ("handle_exception", "producer", "registerProducer", "unregisterProducer")
    return takes_a_request and all(hasattr(_request_class(), name) for name in needed)


class _Valve:
    """A Twisted producer whose `open` event is set while the socket's send buffer has room."""

    def __init__(self) -> None:
        self.open = asyncio.Event()
        self.open.set()
        self.pauseProducing = self.open.clear
        self.resumeProducing = self.open.set
        self.stopProducing = self.open.set


class _Server(Server):
    """Adds the connection limits, and keeps the reason why the port could not be opened."""

    failure: BaseException | None = None
    is_limited = False

    def __setattr__(self, name: str, value: Any) -> None:
        # daphne makes its HTTP factory inside `run` and accepts no other, so the factory is wrapped as it is stored.
        if name == "http_factory" and _request_class() and not connection_limits.missing_hooks():
            value = connection_limits.LimitedFactory(value, _request_class())
            self.is_limited = True
        super().__setattr__(name, value)

    def listen_error(self, failure: Any) -> None:
        self.failure = getattr(failure.value, "socketError", failure.value)
        self.stop()


class _PacedServer(_Server):
    """Adds back-pressure. daphne takes a response as fast as it is made, so a slow download would fill memory."""

    async def handle_reply(self, request: Any, message: dict[str, Any]) -> None:
        # A request that is finished or disconnected has no channel.
        if message["type"] == "http.response.body" and getattr(request, "channel", None):
            if message.get("more_body"):
                if not request.producer:
                    request.registerProducer(_Valve(), True)
                    # It is too late for an error page, and a download that failed must not look complete.
                    request.handle_exception = lambda _error: request.transport.abortConnection()
                await request.producer.open.wait()  # Django cancels this wait if the client goes away.
            elif request.producer:
                request.unregisterProducer()
        await super().handle_reply(request, message)


def _warn_of_losses(server: _Server) -> None:
    losses = []
    if not server.is_limited:
        losses.append("without limits on connections and request bodies")
    if not isinstance(server, _PacedServer):
        losses.append("without back-pressure for downloads")
    if not hasattr(Server, "listen_error"):
        losses.append("without an exit status for a port that is in use")
    if losses:
        log.warning("daphne or Twisted differs from the tested versions; the site is served %s", ", and ".join(losses))


def run(application: Any, host: str, port: int, started: Callable[[], None]) -> None:
    """Serves until SIGTERM or Ctrl-C. `started` is called on the event loop, once the port is open."""
    from twisted.internet import reactor  # Importing daphne has installed the asyncio reactor.

    def on_ready() -> None:
        _warn_of_losses(server)
        reactor.callLater(0, started)  # type: ignore[arg-type]

    interface = host.replace(":", r"\:")
    server = (_PacedServer if _can_pace() else _Server)(
        application,
        endpoints=[f"{'tcp6' if ':' in host else 'tcp'}:port={port}:interface={interface}:backlog=512"],
        ready_callable=on_ready,
        websocket_timeout=-1,  # A wall screen stays connected for months.
        websocket_handshake_timeout=20,  # After a restart every browser connects at once, while the fleet is loading.
        server_name="morsefleet",
    )
    server.run()
    if server.failure:
        raise CommandError(f"cannot serve on {host}:{port}: {failures.explain(server.failure)}")
