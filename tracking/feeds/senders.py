"""Hands a parcel to a webhook, to Traccar or to an MQTT broker. What is delivered is taken out of the parcel."""

import base64
import hashlib
import hmac
import math
import re
import ssl
import time
from contextlib import suppress
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

import msgspec
import requests
from django.db.models import Q
from django.utils import translation
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311
from paho.mqtt.reasoncodes import ReasonCode

from tracking.alerts import items
from tracking.alerts.transport.mqtt import run_until
from tracking.alerts.transport.urls import ANSWER_S, CONNECT_S
from tracking.bus.feed_queue import Parcel
from tracking.feeds import formats
from tracking.models import Alert, Feed, Vehicle, labels

DEFAULT_TOPIC = "owntracks/morsefleet"
_LONGEST_PARCEL_S = 5  # for Traccar, which takes one position at a time
_MQTT_IDLE_S = 45  # well within the minute after which a broker expects a ping
_MOST_READ = 65_536


class NotDelivered(Exception):
    """Its text is for the admin, and holds nothing of the URL."""


class VehicleRefused(NotDelivered):
    """The receiver works, but will not have the parcel's first position."""


class Sender(Protocol):
    def send(self, parcel: Parcel) -> None: ...
    def close(self) -> None: ...


def _cause(error: BaseException) -> str:
    """The innermost, since the outer ones quote the URL."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    is_plain = isinstance(error, OSError) and not isinstance(error, requests.RequestException)
    return (str(error) if is_plain else "") or type(error).__name__


class _Http:
    def __init__(self, feed: Feed) -> None:
        self._feed, self._session = feed, requests.Session()

    def _post(self, **request: Any) -> int:
        """Returns the status. A redirect is not followed: it would turn into a GET that succeeds."""
        url, timeout = re.sub(r"(?i)^osmand\+", "", self._feed.url), (CONNECT_S, ANSWER_S)
        try:
            with self._session.post(url, allow_redirects=False, stream=True, timeout=timeout, **request) as response:
                if (length := response.headers.get("Content-Length", "")).isdecimal() and int(length) < _MOST_READ:
                    response.content  # noqa: B018  (once it has been read, the connection can be used again)
                return response.status_code
        except (OSError, ValueError) as error:
            raise NotDelivered(_cause(error)) from None

    def close(self) -> None:
        self._session.close()


def _check(status: int) -> None:
    if not 200 <= status < 300:
        raise NotDelivered(f"HTTP {status}")


class Webhook(_Http):
    """Signed as the Standard Webhooks specification has it."""

    def send(self, parcel: Parcel) -> None:
        content = {"positions": list(map(formats.item, parcel.positions)), "alerts": self._alerts(parcel.alerts)}
        if any(content.values()):
            body = msgspec.json.encode(content)
            _check(self._post(data=body, headers={"Content-Type": "application/json", **self._signature(body)}))
        parcel.positions, parcel.alerts = [], []

    def _alerts(self, ids: list[int]) -> list[dict[str, Any]]:
        alerts = Alert.objects.filter(pk__in=ids).select_related(items.RELATED).order_by("pk")
        if ids and (groups := list(self._feed.groups.all())):
            alerts = alerts.filter(Q(vehicle=None) | Q(vehicle__group__in=groups))
        with translation.override("en"):
            return items.of(alerts)

    def _signature(self, body: bytes) -> dict[str, str]:
        message, now = f"msg_{hashlib.sha256(body).hexdigest()[:32]}", str(int(time.time()))
        key = base64.b64decode(self._feed.secret.removeprefix("whsec_"))
        signature = base64.b64encode(hmac.digest(key, f"{message}.{now}.".encode() + body, "sha256")).decode()
        return {"webhook-id": message, "webhook-timestamp": now, "webhook-signature": f"v1,{signature}"}


class Traccar(_Http):
    def send(self, parcel: Parcel) -> None:
        parcel.alerts, began = [], time.monotonic()
        written = labels.texts({position.address for position in parcel.positions})
        while parcel.positions and time.monotonic() - began < _LONGEST_PARCEL_S:
            first = parcel.positions[0]
            if (status := self._post(params=formats.osmand(first, written[first.address]))) in (400, 404):
                raise VehicleRefused(f"HTTP {status}")
            _check(status)
            del parcel.positions[0]


class Mqtt:
    """Only a vehicle's newest position is retained, so a late record never becomes its state."""

    def __init__(self, feed: Feed) -> None:
        self._url, self._protocol = urlsplit(feed.url), MQTTv5  # only 5 can say that a topic is not allowed
        self._client: Client | None = None
        self._answers: list[ReasonCode] = []
        self._used_at = -math.inf

    def send(self, parcel: Parcel) -> None:
        vehicles = Vehicle.objects.filter(pk__in={position.vehicle for position in parcel.positions})
        names, topic = dict(vehicles.values_list("pk", "name")), unquote(self._url.path).strip("/") or DEFAULT_TOPIC
        try:
            client = self._connected()
            for position in parcel.positions:
                payload = msgspec.json.encode(formats.owntracks(position, names.get(position.vehicle, "")))
                client.publish(f"{topic}/{position.vehicle}", payload, qos=1, retain=position.is_newest)
            self._await_consent(client, len(parcel.positions), "a message")
        except (OSError, ValueError, NotDelivered) as error:
            self.close()
            raise NotDelivered(str(error) or type(error).__name__) from None
        parcel.positions, parcel.alerts, self._used_at = [], [], time.monotonic()

    def _connected(self) -> Client:
        if self._client and time.monotonic() - self._used_at < _MQTT_IDLE_S:
            return self._client
        self.close()
        url, is_secure = self._url, self._url.scheme == "mqtts"
        self._client = client = Client(CallbackAPIVersion.VERSION2, protocol=self._protocol)
        client.on_connect = client.on_publish = lambda *told: self._answers.append(told[3])
        client.connect_timeout = CONNECT_S
        if url.username:
            client.username_pw_set(unquote(url.username), unquote(url.password or ""))
        if is_secure:
            client.tls_set_context(ssl.create_default_context())
        client.connect(url.hostname or "", url.port or (8883 if is_secure else 1883))
        try:
            self._await_consent(client, 1, "the connection")
        except NotDelivered as refusal:
            if "protocol version" in str(refusal):  # the next try speaks the other
                self._protocol = MQTTv311 if self._protocol == MQTTv5 else MQTTv5
            raise
        return client

    def _await_consent(self, client: Client, count: int, to: str) -> None:
        for _ in range(count):
            if not self._answers:
                run_until(lambda: bool(self._answers), client, ANSWER_S)
            if (answer := self._answers.pop(0)).is_failure:
                raise NotDelivered(f"The broker refused {to}: {answer}.")

    def close(self) -> None:
        client, self._client, self._answers = self._client, None, []
        if client:
            client.disconnect()
            with suppress(OSError):
                if connection := client.socket():
                    connection.close()


def open_sender(feed: Feed) -> Sender:
    return Mqtt(feed) if feed.kind == "mqtt" else Traccar(feed) if feed.kind == "traccar" else Webhook(feed)
