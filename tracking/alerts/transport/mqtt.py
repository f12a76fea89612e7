"""A connection to an MQTT broker that waits for the broker to accept the login and each message.

Destinations and feeds both use it. Apprise's own MQTT plugin ignores the broker's answers and leaves its connection
open. paho's own network loop fails on a file descriptor over 1,023, so this module waits on the socket itself.
"""

import selectors
import socket
import ssl
import time
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_ERR_PROTOCOL, MQTT_ERR_SUCCESS, CallbackAPIVersion, Client, MQTTv5
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

_WINDOW = 20  # unconfirmed messages at a time, unless the broker asks for fewer
_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")


class Refused(Exception):
    """The broker has refused the connection or a message. The text is a sentence for the admin."""


class Broker(NamedTuple):
    host: str
    port: int
    user: str | None
    password: str | None
    tls: ssl.SSLContext | None
    protocol: MQTTProtocolVersion
    connect_s: float
    client_id: str = ""
    keeps_session: bool = False


class Target(NamedTuple):
    """Where and how a destination's messages are published."""

    broker: Broker
    topics: list[str]
    qos: int
    retain: bool


class Connection:
    def __init__(self, broker: Broker) -> None:
        self.window = _WINDOW
        self._broker = broker
        self._answers: list[ReasonCode] = []
        clean = None if broker.protocol == MQTTv5 else not broker.keeps_session  # MQTT 5 says so when it connects
        self.client = Client(CallbackAPIVersion.VERSION2, broker.client_id, clean, protocol=broker.protocol)
        self.client.on_connect = self._on_answer
        self.client.on_publish = self._on_answer

    def open(self, timeout_s: float) -> None:
        """Connects, and waits `timeout_s` for the broker to accept the login."""
        broker = self._broker
        if broker.user:
            self.client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            self.client.tls_set_context(broker.tls)
        self.client.connect_timeout = broker.connect_s
        options: dict[str, Any] = {"clean_start": not broker.keeps_session} if broker.protocol == MQTTv5 else {}
        self.client.connect(broker.host, broker.port, **options)
        if isinstance(connection := self.client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a window waits for a delayed ACK
        answer = self._next_answer(timeout_s)
        if answer.is_failure:
            hint = " Check the user name and password." if str(answer) in _LOGIN_REFUSALS else ""
            raise Refused(f"The broker refused the connection: {answer}.{hint}")

    def confirm(self, timeout_s: float) -> None:
        """Waits for the broker to accept the oldest unconfirmed message."""
        answer = self._next_answer(timeout_s)
        if answer.is_failure:
            raise Refused(f"The broker refused the message: {answer}.")

    def close(self) -> None:
        self.client.disconnect()
        with suppress(OSError):
            if connection := self.client.socket():
                connection.close()

    def _on_answer(self, _client: Client, _data: Any, _about: Any, answer: ReasonCode, properties: Any) -> None:
        self._answers.append(answer)
        self.window = min(self.window, getattr(properties, "ReceiveMaximum", _WINDOW))

    def _next_answer(self, timeout_s: float) -> ReasonCode:
        deadline = time.monotonic() + timeout_s
        while not self._answers:
            result = self.client.loop_write() or self.client.loop_read()  # neither call blocks
            if self._answers:
                break
            if result == MQTT_ERR_PROTOCOL:
                raise ConnectionError("The server's answer is not MQTT. Check the port.")
            if result != MQTT_ERR_SUCCESS or not (connection := self.client.socket()):
                raise ConnectionResetError
            if time.monotonic() > deadline:
                raise TimeoutError
            with selectors.DefaultSelector() as selector:
                selector.register(connection, selectors.EVENT_READ)
                selector.select(0.1)
        return self._answers.pop(0)
