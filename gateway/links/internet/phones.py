"""The phones' link, an HTTP server on aiohttp.

An app repeats a record until it gets 200, and sends nothing else meanwhile. So a record that can never be stored gets
200 too, and an error status is for what a retry may mend.
"""

import asyncio
import logging
import re
from functools import cached_property
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

from gateway.known import Unknown
from gateway.links.internet.connections import Connection
from gateway.links.internet.link import InternetLink
from gateway.links.link import Intake
from gateway.protocol import phones, trackers
from gateway.protocol.refusal import Refused
from tracking.domain.address import Named, tracker_address
from tracking.domain.senders import bare_address

log = logging.getLogger(__name__)

MAX_BODY = 65_536
_KEYED = re.compile(r"/phone/([^/]+)")
_ASK_WITHIN_S = 5  # the timeout for looking up an unknown key in the database


class _RefusalCounter(logging.Logger):
    """A logger for aiohttp that counts malformed requests and logs nothing.

    aiohttp would log such a request whole, with its key. This logger is not registered, so no logging configuration can
    reach it.
    """

    def __init__(self, link: InternetLink) -> None:
        super().__init__("aiohttp")
        self._link = link

    def handle(self, record: logging.LogRecord) -> None:
        if record.exc_info and isinstance(record.exc_info[1], HttpProcessingError):
            self._link.refuse(Refused("bad request", "it is not well-formed HTTP"))


class _PhoneConnection(Connection):
    """Wraps aiohttp's protocol, which limits neither the number of connections nor a request that never ends."""

    def __init__(self, link: InternetLink, server: web.Server) -> None:
        super().__init__(link.connections)
        self._http = server()

    def connection_made(self, transport: Any) -> None:
        self._http.connection_made(transport)
        super().connection_made(transport)

    def data_received(self, data: bytes) -> None:
        self._http.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._http.connection_lost(exc)


class PhoneLink(InternetLink):
    kind = "phone"
    most_connections = 1_000
    idle_s = 60
    takes_udp = False

    def connection(self) -> Connection:
        return _PhoneConnection(self, self._server)

    @cached_property
    def _server(self) -> web.Server:
        return web.Server(
            self._respond, logger=_RefusalCounter(self), access_log=None, auto_decompress=False, lingering_time=2
        )

    def run(self, intake: Intake) -> None:
        vars(self).pop("_server", None)  # the cached server belongs to the last run's event loop
        super().run(intake)

    async def _respond(self, request: web.BaseRequest) -> web.Response:
        self.frames += 1
        connection = request.transport and request.transport.get_protocol()
        try:
            if not isinstance(connection, Connection):
                raise ConnectionResetError
            answer = await self._take(request, connection)
        except web.HTTPException as refusal:
            return web.Response(status=refusal.status, headers={"Retry-After": "10"} if refusal.status > 413 else None)
        except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
            return web.Response(status=400)
        except Exception:
            log.exception("%s could not take a request", self.name)
            return web.Response(status=500)
        return web.Response(body=answer, content_type="application/json" if answer else None)

    async def _take(self, request: web.BaseRequest, connection: Connection) -> bytes:
        """Spools a request's records, and returns the body of the 200 response once they are on disk."""
        senders = _senders(request, connection)
        holder = await self._key_holder(request, senders)
        message = phones.read(request.rel_url.raw_query_string, await self._body(request, senders[-1]), request.headers)
        address = _address(holder or message.identity)
        records = list[bytes]()
        for record in message.records:
            if isinstance(record, Refused):
                self.refuse(record, address=address, sender=senders[-1])
            elif address is None:
                self.refuse(Refused("bad id", repr(message.identity[:80])), sender=senders[-1])
            else:
                records.append(phones.encode(record))
        if address is not None and records:
            connection.has_spoken(address)
            await self._keep(address, records)
        return message.answer

    async def _key_holder(self, request: web.BaseRequest, senders: list[str]) -> str | None:
        """Returns the id of the phone whose key is in the path, or None for a sender that `from=` lets in with no key.

        Raises an HTTP error for any other request.
        """
        known = self.intake.known
        if not (keyed := _KEYED.match(request.path)):
            if all(map(self.believes, senders)):
                return None
            self.refuse(Refused("no key"), sender=senders[-1])
            raise web.HTTPForbidden
        if not known.holder(keyed[1]):  # the key may be newer than the cache
            try:
                await asyncio.wait_for(known.refresh(), _ASK_WITHIN_S)
            except (Unknown, TimeoutError):
                raise web.HTTPServiceUnavailable from None
        if holder := known.holder(keyed[1]):
            return holder.removeprefix("phone:")
        self.refuse(Refused("wrong key"), sender=senders[-1])
        raise web.HTTPForbidden

    async def _body(self, request: web.BaseRequest, sender: str) -> bytes:
        body = b""
        if request.body_exists and request.headers.get("Expect", "").lower() == "100-continue":
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            request.writer.output_size = 0
        while not request.content.at_eof():
            body += await request.content.readany()
            if max(len(body), request.content_length or 0) > MAX_BODY:
                self.refuse(Refused("too long", f"over {MAX_BODY} bytes"), sender=sender)
                raise web.HTTPRequestEntityTooLarge(MAX_BODY, len(body))
        return body

    async def _keep(self, address: Named, records: list[bytes]) -> None:
        if (hold_s := self.hold_s(address, len(records))) is None:
            raise web.HTTPTooManyRequests
        kept = self.loop.create_future()
        packets = [trackers.packet(address, record) for record in records]
        self.keep(packets, lambda is_kept: None if kept.done() else kept.set_result(is_kept), hold_s)
        if not await kept:
            raise web.HTTPServiceUnavailable


def _senders(request: web.BaseRequest, connection: Connection) -> list[str]:
    """Returns the peer's IP address, and the last address in X-Forwarded-For if there is one.

    Both must be on the `from=` list, so a forged header can only get its sender refused.
    """
    hops = ",".join(request.headers.getall("X-Forwarded-For", ()))
    if not hops:
        return [connection.sender]
    last_hop = hops.rpartition(",")[2].strip()
    return [connection.sender, bare_address(last_hop) or "unknown"]


def _address(identity: str) -> Named | None:
    try:
        return tracker_address("phone", identity)
    except ValueError:
        return None
