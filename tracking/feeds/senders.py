"""Sends a parcel of queued positions and alerts to a webhook, to Traccar or to an MQTT broker.

A sender removes from the parcel whatever it has delivered, also when it then fails. The caller keeps the rest queued.
"""

import asyncio
import base64
import hmac
import math
import ssl
import time
import uuid
from http import HTTPStatus
from typing import Any, Protocol
from urllib.parse import unquote, unquote_to_bytes, urlsplit

import aiohttp
import msgspec
from django.utils import translation
from paho.mqtt.client import MQTTv5, MQTTv311

from tracking import clock
from tracking.alerts import items
from tracking.alerts.transport import mqtt
from tracking.alerts.transport.urls import ANSWER_S, CONNECT_S
from tracking.bus.feed_queue import PARCEL, Parcel
from tracking.domain import failures
from tracking.feeds import formats
from tracking.models import Alert, Feed, Vehicle, labels
from tracking.reader import HistoryReader

DEFAULT_TOPIC = "owntracks/morsefleet"
_LONGEST_PARCEL_S = 5  # the time that Traccar's sender may spend on one parcel
_MQTT_IDLE_S = 45  # A connection idle for longer is reopened, since a broker expects a ping every minute.
_POSITIONS_AN_ALERT = 4  # An alert takes about as many bytes as this many positions.


class NotDelivered(Exception):
    """The receiver did not take the parcel. The text is for the admin, and holds no part of the URL."""


class VehicleRefused(NotDelivered):
    """The receiver works, but refuses the vehicle of the parcel's first position."""


class Sender(Protocol):
    def send(self, parcel: Parcel) -> None: ...
    def close(self) -> None: ...


class _Http:
    """The base of the HTTP senders.

    It uses aiohttp, which unlike requests limits a whole request's time, and reads no response body unless asked to.
    """

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._loop = asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)
        url = urlsplit(feed.url)
        login, _, server = url.netloc.rpartition("@")
        self._url = url._replace(scheme=url.scheme.removeprefix("osmand+"), netloc=server).geturl()
        secret = base64.b64encode(unquote_to_bytes(login if ":" in login else f"{login}:")).decode()
        self._headers = {"User-Agent": "Morsefleet"} | ({"Authorization": f"Basic {secret}"} if login else {})
        self._session: aiohttp.ClientSession | None = None

    def _post(self, **request: Any) -> int:
        """Sends a POST request, and returns the response's status."""
        try:
            return self._loop.run(self._exchange(request))
        except (OSError, ValueError, aiohttp.ClientError) as error:
            raise NotDelivered(failures.explain(error)) from None

    async def _exchange(self, request: dict[str, Any]) -> int:
        timeout = aiohttp.ClientTimeout(ANSWER_S, sock_connect=CONNECT_S)
        self._session = self._session or aiohttp.ClientSession(headers=self._headers, timeout=timeout, trust_env=True)
        # A redirect would turn the request into a GET, which a login page answers with 200.
        async with self._session.post(self._url, allow_redirects=False, **request) as response:
            return response.status

    def close(self) -> None:
        if self._session:
            self._loop.run(self._session.close())
        self._loop.close()


def _check(status: int) -> None:
    if not 200 <= status < 300:
        raise NotDelivered(failures.explain_status(status))


class Webhook(_Http):
    """Posts JSON, signed according to the Standard Webhooks specification."""

    _most = PARCEL  # positions in one request; this keeps it below the 100 kB that many servers allow

    def send(self, parcel: Parcel) -> None:
        alerts = parcel.alerts[: max(1, self._most // _POSITIONS_AN_ALERT)]
        positions = parcel.positions[: max(0, self._most - _POSITIONS_AN_ALERT * len(alerts))]
        content = {"positions": list(map(formats.item, positions)), "alerts": self._alerts(alerts)}
        if any(content.values()):
            body = msgspec.json.encode(content)
            status = self._post(data=body, headers={"Content-Type": "application/json", **self._signature(body)})
            if status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and self._most > 1:
                self._most //= 2
                return
            _check(status)
        del parcel.positions[: len(positions)], parcel.alerts[: len(alerts)]

    def _alerts(self, ids: list[int]) -> list[dict[str, Any]]:
        with translation.override("en"):
            alerts = Alert.objects.filter(pk__in=ids).select_related(items.RELATED).order_by("pk")
            return HistoryReader.for_public().alert_items(alerts)

    def _signature(self, body: bytes) -> dict[str, str]:
        message = f"msg_{uuid.uuid4().hex}"
        now = str(int(clock.now()))
        key = base64.b64decode(self._feed.secret.removeprefix("whsec_"))
        signature = base64.b64encode(hmac.digest(key, f"{message}.{now}.".encode() + body, "sha256")).decode()
        return {"webhook-id": message, "webhook-timestamp": now, "webhook-signature": f"v1,{signature}"}


class Traccar(_Http):
    """Posts one position at a time, in the OsmAnd protocol."""

    def send(self, parcel: Parcel) -> None:
        parcel.alerts = []
        began = time.monotonic()
        written = labels.texts({position.address for position in parcel.positions})
        while parcel.positions and time.monotonic() - began < _LONGEST_PARCEL_S:
            first = parcel.positions[0]
            status = self._post(params=formats.osmand(first, written[first.address]))
            if status in (400, 404):
                raise VehicleRefused(failures.explain_status(status))
            _check(status)
            del parcel.positions[0]


class Mqtt:
    """Publishes OwnTracks messages.

    Only a vehicle's newest position is retained, so the broker never keeps a late record as the vehicle's state.
    """

    def __init__(self, feed: Feed) -> None:
        self._url = urlsplit(feed.url)
        self._protocol = MQTTv5  # Only version 5 can say that a topic is not allowed.
        self._connection: mqtt.Connection | None = None
        self._used_at = -math.inf

    def send(self, parcel: Parcel) -> None:
        vehicles = Vehicle.objects.filter(pk__in={position.vehicle for position in parcel.positions})
        names = dict(vehicles.values_list("pk", "name"))
        topic = unquote(self._url.path).strip("/") or DEFAULT_TOPIC
        try:
            connection = self._connected()
            while window := parcel.positions[: connection.window]:
                for position in window:
                    payload = msgspec.json.encode(formats.owntracks(position, names.get(position.vehicle, "")))
                    connection.client.publish(f"{topic}/{position.vehicle}", payload, qos=1, retain=position.is_newest)
                for _position in window:
                    connection.confirm(ANSWER_S)
                del parcel.positions[: len(window)]
        except (OSError, ValueError, mqtt.Refused) as error:
            self.close()
            raise NotDelivered(failures.explain(error)) from None
        parcel.alerts = []
        self._used_at = time.monotonic()

    def _connected(self) -> mqtt.Connection:
        if self._connection and time.monotonic() - self._used_at < _MQTT_IDLE_S:
            return self._connection
        self.close()
        tls = ssl.create_default_context() if self._url.scheme == "mqtts" else None
        broker = mqtt.Broker(
            host=self._url.hostname or "",
            port=self._url.port or (8883 if tls else 1883),
            user=unquote(self._url.username or ""),
            password=unquote(self._url.password or ""),
            tls=tls,
            protocol=self._protocol,
            connect_s=CONNECT_S,
        )
        self._connection = mqtt.Connection(broker)
        try:
            self._connection.open(ANSWER_S)
        except mqtt.Refused as refusal:
            if "protocol version" in str(refusal):  # The next attempt speaks the other version.
                self._protocol = MQTTv311 if self._protocol == MQTTv5 else MQTTv5
            raise
        return self._connection

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None


def open_sender(feed: Feed) -> Sender:
    kinds: dict[str, type[Mqtt | Traccar | Webhook]] = {"mqtt": Mqtt, "traccar": Traccar}
    return kinds.get(feed.kind, Webhook)(feed)
