"""Publishes to the broker of an Apprise mqtt:// URL, and waits for its consent.

Apprise's own sending does not look at the broker's answers, and leaves its connection open. paho's own loop fails on
a descriptor over 1,023.
"""

import selectors
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, MQTTv5, error_string
from paho.mqtt.reasoncodes import ReasonCode

from tracking.alerts.transport.watching import Answers

_GREETING_S = 10


class _Refused(Exception):
    pass


def is_broker(service: Any) -> bool:
    return isinstance(getattr(service, "client", None), Client)


def publish(service: Any, payload: str, seen: Answers) -> str:
    """Returns the error, or nothing on success."""
    if not service.topics:
        return "The URL names no topic."
    client: Client = service.client
    answers: list[ReasonCode] = []
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    client.on_publish = lambda _client, _data, _number, reason, _properties: answers.append(reason)

    def await_consent(to: str, seconds: float) -> None:
        run_until(lambda: bool(answers), client, seconds)
        if (answer := answers.pop()).is_failure:
            raise _Refused(f"The broker refused {to}: {answer}.")

    try:
        _connect(service, client)
        await_consent("the connection", min(_GREETING_S, service.socket_read_timeout))
        for topic in service.topics:
            if not service.is_delivered(topic):
                client.publish(topic, payload, qos=max(1, service.qos), retain=service.retain)
                try:
                    await_consent("the message", service.socket_read_timeout)
                except OSError as error:
                    seen.note_missing(error)
                    raise
                service.mark_delivered(topic)
    except _Refused as refusal:
        return str(refusal)
    except (OSError, ValueError) as error:
        return f"MQTT at {service.host}:{service.port}: {error}"
    finally:
        client.disconnect()
        with suppress(OSError):
            if connection := client.socket():
                connection.close()
    return ""


def _connect(service: Any, client: Client) -> None:
    if service.user:
        client.username_pw_set(service.user, service.password)
    if service.secure:
        context = ssl.create_default_context()
        if service.ca_certs:
            context.load_verify_locations(service.ca_certs)
        if not service.verify_certificate:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        client.tls_set_context(context)
    client.connect_timeout = service.socket_connect_timeout
    options = {"clean_start": not service.session} if service.mqtt_protocol == MQTTv5 else {}
    client.connect(service.host, service.port, **options)  # type: ignore[arg-type]


def run_until(done: Callable[[], bool], client: Client, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while True:
        result = client.loop_write() or client.loop_read()  # neither waits
        if done():
            return
        if result != MQTT_ERR_SUCCESS or not (connection := client.socket()):
            raise ConnectionError(error_string(result))
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer from a broker within {seconds:g} s")
        with selectors.DefaultSelector() as selector:
            selector.register(connection, selectors.EVENT_READ)
            selector.select(0.1)
