"""The only module that relies on undocumented parts of Apprise.

Apprise has no public way to see a service's HTTP responses, or to read and correct the recipients, path and MQTT
options that it parsed from a URL. This module does those things, for the versions that pyproject.toml allows.

Each use is a named feature. `working_features` tries every feature once per process on a sample URL, and logs one
warning if any has changed. A feature that has changed is left out, and Apprise sends the message in its own way.
Only Apprise's plugin modules and objects are altered, so other users of `requests` and `smtplib` are not affected.
"""

import logging
import re
import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import parse_qs, urlsplit

from tracking.alerts.transport import plain

if TYPE_CHECKING:
    from tracking.alerts.transport import mqtt

log = logging.getLogger(__name__)


class _Feature(NamedTuple):
    sample_url: str  # only parsed; nothing is sent to it
    expected: dict[str, Any]  # the attributes that the sample's service must have, with their values
    loss: str  # what the log says when the feature is left out


_FEATURES = {
    "responses": _Feature("json://localhost", {}, "Retry-After is ignored and no redirect is followed"),
    "mail": _Feature(
        "mailto://localhost?from=a@example.org&to=b@example.org&cc=c@example.org",
        {"targets": [(False, "b@example.org")], "cc": {"c@example.org"}, "bcc": set(), "names": dict},
        "a mail's copies are not sent and retried one by one",
    ),
    "webhook": _Feature(
        "json://localhost/a?-b=c", {"fullpath": "/a", "params": {"b": "c"}}, "a webhook's path may be tidied"
    ),
    "mqtt": _Feature(
        "mqtt://localhost/a?qos=2&version=5&client_id=b",
        {"topics": ["a"], "qos": 2, "mqtt_protocol": 5, "client_id": "b"}
        | {"retain": False, "session": False, "ca_certs": None},
        "an MQTT broker's refusal is not noticed",
    ),
}
_response_hook: ContextVar[Callable[..., None] | None] = ContextVar("response_hook", default=None)


@cache
def working_features() -> frozenset[str]:
    """Returns the names of the features that the installed Apprise supports, and logs a warning about the rest."""
    working = frozenset(name for name in _FEATURES if _works(name))
    if losses := [feature.loss for name, feature in _FEATURES.items() if name not in working]:
        log.warning("this Apprise differs from the tested versions; messages are sent, but %s", "; ".join(losses))
    return working


def _works(name: str) -> bool:
    import apprise

    sample = apprise.Apprise.instantiate(_FEATURES[name].sample_url)
    if name == "responses":
        return _calls_requests(sample)
    for attribute, expected in _FEATURES[name].expected.items():
        value = getattr(sample, attribute, NotImplemented)
        if not (isinstance(value, expected) if isinstance(expected, type) else value == expected):
            return False
    return True


def is_mail(service: Any) -> bool:
    return getattr(service, "secure_protocol", None) == "mailtos"


def mail_recipients(service: Any) -> list[str]:
    """Returns a mail service's recipients, or an empty list for another service."""
    return [address for _name, address in service.targets] if is_mail(service) and "mail" in working_features() else []


def keep_as_typed(service: Any, kind: str, fields: plain.Fields) -> None:
    """Undoes Apprise's tidying of a form's fields, which drops the plus of +420…@, or one of two slashes."""
    if kind not in working_features():
        return
    if kind == "mail" and re.fullmatch(r"[^\s,;<>:]+(,[^\s,;<>:]+)*", fields["to"]):
        service.targets = [(False, address) for address in fields["to"].split(",")]
    elif kind == "webhook":
        address = urlsplit(fields["address"])
        service.fullpath = address.path
        service.params = parse_qs(address.query, keep_blank_values=True)
    elif kind == "mqtt" and fields["topic"] and not re.search(r"[\s,;]", fields["topic"]):
        service.topics = [fields["topic"]]


def separate_copies(service: Any) -> None:
    """Gives each cc and bcc recipient a mail of their own, so that a refused copy can be retried without the rest."""
    if is_mail(service) and "mail" in working_features():
        copied = sorted((service.cc | service.bcc) - set(mail_recipients(service)))
        service.targets += [(service.names.get(address, False), address) for address in copied]
        service.cc = set()
        service.bcc = set()


def mqtt_target(service: Any) -> "mqtt.Target | None":
    """Returns where an mqtt:// service publishes, or None if Apprise is to send the message itself."""
    from tracking.alerts.transport import mqtt

    if getattr(service, "secure_protocol", None) != "mqtts" or "mqtt" not in working_features():
        return None
    tls = ssl.create_default_context() if service.secure else None
    if tls and service.ca_certs:
        tls.load_verify_locations(service.ca_certs)
    if tls and not service.verify_certificate:
        tls.check_hostname = False
        tls.verify_mode = ssl.CERT_NONE
    broker = mqtt.Broker(
        host=service.host,
        port=service.port,
        user=service.user,
        password=service.password,
        tls=tls,
        protocol=service.mqtt_protocol,
        connect_s=service.socket_connect_timeout,
        client_id=service.client_id or "",
        keeps_session=service.session,
    )
    return mqtt.Target(broker, service.topics, service.qos, service.retain)


class _HookedRequests:
    """Stands in for the `requests` module inside Apprise's plugins, and adds this thread's response hook to a call."""

    def __getattr__(self, name: str) -> Any:
        import requests

        found = getattr(requests, name)
        hook = _response_hook.get()
        if hook and name in ("request", "get", "post", "put", "patch", "delete"):
            return partial(found, hooks={"response": hook})
        return found


def _calls_requests(service: Any) -> bool:
    import requests

    found = getattr(sys.modules[type(service).__module__], "requests", None)
    return found is requests or isinstance(found, _HookedRequests)


@contextmanager
def watching_responses(service: Any, hook: Callable[..., None]) -> Iterator[bool]:
    """Passes the service's HTTP responses to a `requests` response hook. Yields False if they cannot be watched."""
    import requests

    for name, module in sys.modules.copy().items():
        if name.startswith("apprise.plugins.") and vars(module).get("requests") is requests:
            vars(module)["requests"] = _HookedRequests()
    token = _response_hook.set(hook)
    try:
        yield _calls_requests(service)
    finally:
        _response_hook.reset(token)
