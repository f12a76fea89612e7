"""Converts the destination form's fields for the common services to an Apprise URL, and back."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urlsplit

Fields = Mapping[str, str]


def _quoted(text: str) -> str:
    return quote(text, safe="")


def _authority(given: Fields) -> str:
    """Returns the `user:password@server:port` part of a URL."""
    user, password, server, port = (given.get(name, "") for name in ("user", "password", "server", "port"))
    login = _quoted(user) + (f":{_quoted(password)}" if password else "") + "@" if user else ""
    return login + (f"[{server}]" if ":" in server else server) + (f":{port}" if port else "")


def _read_authority(url: SplitResult) -> dict[str, str]:
    login = {"user": unquote(url.username or ""), "password": unquote(url.password or "")}
    return login | {"server": url.hostname or "", "port": str(url.port or "")}


def _mail(given: Fields) -> str:
    # Without `smtp`, Apprise would replace the server with that of a mail provider that it knows.
    options = {"smtp": given["server"], "mode": given["security"], "from": given["sender"], "to": given["to"]}
    scheme = "mailto" if given["security"] == "insecure" else "mailtos"
    return f"{scheme}://{_authority(given)}?{urlencode(options, quote_via=quote)}"


def _read_mail(url: SplitResult) -> dict[str, str]:
    options = dict(parse_qsl(url.query))
    return _read_authority(url) | {"security": options["mode"], "sender": options["from"], "to": options["to"]}


def _webhook(given: Fields) -> str:
    url = urlsplit(given["address"])
    scheme = given["encoding"] + ("s" if url.scheme == "https" else "")
    # Apprise sends on the query parameters that begin with a dash, and reads the others as its own options.
    query = urlencode([(f"-{name}", value) for name, value in parse_qsl(url.query, True)], quote_via=quote)
    login = {"user": given["user"], "password": given["password"]} if given["user"] else {}
    return f"{scheme}://{_authority(_read_authority(url) | login)}{url.path}{'?' * bool(query)}{query}"


def _read_webhook(url: SplitResult) -> dict[str, str]:
    found = _read_authority(url)
    place = _authority({"server": found["server"], "port": found["port"]})
    query = urlencode([(name[1:], value) for name, value in parse_qsl(url.query, True)], quote_via=quote)
    address = f"http{'s' * url.scheme.endswith('s')}://{place}{url.path}{'?' * bool(query)}{query}"
    return {"address": address, "encoding": url.scheme[:4], "user": found["user"], "password": found["password"]}


def _mqtt(given: Fields) -> str:
    return f"mqtt{'s' * bool(given['tls'])}://{_authority(given)}/{quote(given['topic'])}"


def _read_mqtt(url: SplitResult) -> dict[str, str]:
    return _read_authority(url) | {"tls": "on" * (url.scheme == "mqtts"), "topic": unquote(url.path[1:])}


def _telegram(given: Fields) -> str:
    return f"tgram://{given['token']}/{_quoted(given['chat'])}"


def _read_telegram(url: SplitResult) -> dict[str, str]:
    return {"token": url.netloc, "chat": unquote(url.path[1:])}


class Service(NamedTuple):
    """A service's URL schemes and form fields, with the functions that convert between the fields and a URL."""

    schemes: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    write: Callable[[Fields], str]
    read: Callable[[SplitResult], dict[str, str]]


_LOGIN = ("user", "password")
SERVICES = {
    "mail": Service(
        ("mailto", "mailtos"), ("to", "sender", "server", "security"), ("port", *_LOGIN), _mail, _read_mail
    ),
    "webhook": Service(("json", "jsons", "form", "forms"), ("address", "encoding"), _LOGIN, _webhook, _read_webhook),
    "mqtt": Service(("mqtt", "mqtts"), ("server", "topic"), ("port", "tls", *_LOGIN), _mqtt, _read_mqtt),
    "telegram": Service(("tgram",), ("token", "chat"), (), _telegram, _read_telegram),
}


def read(url: str) -> tuple[str, dict[str, str]] | None:
    """Returns the service's name and its fields, or None if the fields cannot express the whole URL."""
    for name, service in SERVICES.items():
        with suppress(ValueError, KeyError):
            parts = urlsplit(url)
            if parts.scheme in service.schemes:
                fields = service.read(parts)
                if service.write(fields) == url:
                    return name, fields
    return None
