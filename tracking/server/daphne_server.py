"""daphne, with limits on requests, back-pressure for responses, and a way to run other parts beside it."""

import asyncio
from collections.abc import Callable
from typing import Any

from daphne.server import Server
from django.core.management import CommandError

from tracking.server.connection_limits import LimitedFactory


class _Valve:
    """A Twisted producer that says whether the socket's buffer has room."""

    def __init__(self) -> None:
        self.open = asyncio.Event()
        self.open.set()
        self.pauseProducing = self.open.clear
        self.resumeProducing = self.stopProducing = self.open.set


class PacedServer(Server):
    """daphne takes a response as fast as it is made, so a slow reader's whole export would sit in memory."""

    failure = ""

    @property
    def http_factory(self) -> LimitedFactory:
        return self._limited_factory

    @http_factory.setter
    def http_factory(self, _stock: object) -> None:
        """daphne makes its own in `run`, and takes no other."""
        self._limited_factory = LimitedFactory(self)

    async def handle_reply(self, protocol: Any, message: dict[str, Any]) -> None:
        details = self.connections.get(protocol, {})
        streaming = message["type"] == "http.response.body" and not details.get("disconnected") and protocol.channel
        if streaming and message.get("more_body"):
            if "valve" not in details:
                details["valve"] = _Valve()
                protocol.registerProducer(details["valve"], True)
                # It is too late for an error page, and a download that failed must not look whole.
                protocol.handle_exception = lambda _: protocol.transport.abortConnection()
            await details["valve"].open.wait()  # Django cancels this if the client goes away
        elif streaming and details.pop("valve", None):
            protocol.unregisterProducer()
        await super().handle_reply(protocol, message)

    def listen_error(self, failure: Any) -> None:
        self.failure = failure.getErrorMessage()
        self.stop()


def run(application: Any, host: str, port: int, started: Callable[[], None]) -> None:
    """Serves until SIGTERM or Ctrl-C. `started` is called on the event loop, once the port is open."""
    from twisted.internet import reactor  # the one that importing daphne has installed

    interface = host.replace(":", r"\:")
    server = PacedServer(
        application,
        endpoints=[f"{'tcp6' if ':' in host else 'tcp'}:port={port}:interface={interface}:backlog=512"],
        ready_callable=lambda: reactor.callLater(0, started),  # type: ignore[arg-type]
        websocket_timeout=-1,  # a wall screen stays for months
        websocket_handshake_timeout=20,  # after a restart every browser comes at once, while the fleet is being read
        server_name="morsefleet",
    )
    server.run()
    if server.failure:
        raise CommandError(f"cannot serve on {host}:{port}: {server.failure}")
