"""Parses the link URLs that `--listen` and `--to` take, and makes links from them."""

import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from ipaddress import ip_address, ip_network
from pkgutil import resolve_name
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from gateway.links.allow_list import Networks
from gateway.links.lines import TcpLine, open_serial
from gateway.links.link import Link, LinkError
from gateway.links.stream import MarsaLink
from gateway.links.udp import MasLink
from tracking.domain.device_kinds import BY_NAME, TRACKERS

DEFAULT_LINK = "mas://127.0.0.1:8000"
_OPTIONS = {"marsa+tcp": {"name"}, "marsa+serial": {"name", "baud"}}
_OPTIONS |= {scheme: {"name", "from"} for scheme in ("mas", *BY_NAME)}
_FORMS = [
    "mas://HOST:PORT?from=CIDR",
    "marsa+tcp://HOST:PORT",
    "marsa+serial:///dev/ttyS0?baud=115200",
    *(f"{kind.name}://HOST:PORT{'' if kind.has_keys else '?from=CIDR'}" for kind in TRACKERS),
]
FORMS = f"{', '.join(_FORMS[:-1])} or {_FORMS[-1]}"
_LOOPBACK = [ip_network("127.0.0.0/8"), ip_network("::1")]


class LinkUrl(NamedTuple):
    name: str  # links of one name on several gateways stand in for one another
    scheme: str
    host: str  # or the serial device's path
    port: int  # or the serial port's baud rate
    senders: str  # the `from=` option, as typed


def parse(text: str) -> LinkUrl:
    try:
        url = urlsplit(text)
        if url.scheme not in _OPTIONS:
            raise ValueError(f"expected {FORMS}")
        options: dict[str, str] = {}
        for option, value in parse_qsl(url.query, keep_blank_values=True):
            if option not in _OPTIONS[url.scheme]:
                raise ValueError(f"it has no option {option!r}")
            options[option] = f"{options[option]},{value}" if option in options else value
        name = options.get("name", "")[:100] or text.partition("?")[0].rstrip("/")[:200]
        if url.scheme == "marsa+serial":
            device = unquote(url.netloc + url.path)
            baud = options.get("baud", "115200")
            if not (device and baud.isdecimal() and int(baud)):
                raise ValueError("it needs a device, and a number for baud")
            name = name if "name" in options else f"{name} @{socket.gethostname()}"
            return LinkUrl(name, url.scheme, device, int(baud), "")
        return LinkUrl(name, url.scheme, *_endpoint(url), options.get("from", ""))
    except ValueError as error:
        raise LinkError(f"bad link {text}: {error}") from None


def _endpoint(url: SplitResult) -> tuple[str, int]:
    with suppress(ValueError):  # a port that is not a number, or a host that no name server could know
        if url.hostname and url.hostname.encode("idna") and url.port and not url.path.strip("/"):
            return url.hostname, url.port
    raise ValueError("it needs HOST:PORT")


def _allowed(url: LinkUrl) -> Networks:
    """Returns the networks that may send to the link.

    Raises LinkError if an exposed link has no `from=` and no keys.
    """
    if url.senders == "any":
        return None
    if not url.senders:
        try:
            loopback = ip_address(url.host).is_loopback
        except ValueError:
            loopback = url.host == "localhost"
        if url.scheme in BY_NAME and BY_NAME[url.scheme].has_keys:
            # A proxy on this machine brings the whole internet to loopback, so the link must check whom the proxy
            # names. A sender with a key needs no place on the list.
            return _LOOPBACK if loopback else []
        if loopback:
            return None
        raise LinkError(
            f"{url.name} would believe anyone who can reach it: add ?from=CIDR with the sender's address, or ?from=any"
        )
    try:
        return [ip_network(part.strip(), strict=False) for part in url.senders.split(",")]
    except ValueError as error:
        raise LinkError(f"bad from= in {url.name}: {error}") from None


def make_links(texts: Sequence[str]) -> list[Link]:
    links: dict[str, Link] = {}
    for url in map(parse, texts):
        if url.name in links:
            raise LinkError(f"{url.name} is given twice")
        links[url.name] = _link(url)
    return list(links.values())


def _link(url: LinkUrl) -> Link:
    if url.scheme.startswith("marsa"):
        line = open_serial if url.scheme == "marsa+serial" else TcpLine.connect
        return MarsaLink(url.name, partial(line, url.host, url.port))
    # A tracker's link is imported only when it is used, because the phones' link needs aiohttp, which is slow to load.
    link_class: Callable[..., Link] = MasLink if url.scheme == "mas" else resolve_name(BY_NAME[url.scheme].link)
    return link_class(url.name, url.host, url.port, _allowed(url))
