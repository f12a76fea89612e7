"""Link URLs, as `--listen` and `--to` take them."""

import socket
from collections.abc import Sequence
from functools import partial
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from gateway.links.lines import TcpLine, open_serial
from gateway.links.link import Link, LinkError
from gateway.links.stream import MarsaLink
from gateway.links.udp import MasLink

DEFAULT_LINK = "mas://127.0.0.1:8000"
_OPTIONS = {"mas": {"name", "from"}, "marsa+tcp": {"name"}, "marsa+serial": {"name", "baud"}}
_FORMS = "mas://HOST:PORT?from=CIDR, marsa+tcp://HOST:PORT or marsa+serial:///dev/ttyS0?baud=115200"


class LinkUrl(NamedTuple):
    name: str  # gateways whose links share a name stand in for one another
    scheme: str
    host: str  # or the serial device
    port: int  # or its speed
    senders: str


def parse(text: str) -> LinkUrl:
    try:
        url = urlsplit(text)
        if url.scheme not in _OPTIONS:
            raise ValueError(f"expected {_FORMS}")
        options: dict[str, str] = {}
        for option, value in parse_qsl(url.query, keep_blank_values=True):
            if option not in _OPTIONS[url.scheme]:
                raise ValueError(f"it has no option {option!r}")
            options[option] = f"{options[option]},{value}" if option in options else value
        name = options.get("name", "")[:100] or text.partition("?")[0].rstrip("/")[:200]
        if url.scheme == "marsa+serial":
            device, baud = unquote(url.netloc + url.path), options.get("baud", "115200")
            if not (device and baud.isdecimal() and int(baud)):
                raise ValueError("it needs a device, and a number for baud")
            name = name if "name" in options else f"{name} @{socket.gethostname()}"
            return LinkUrl(name, url.scheme, device, int(baud), "")
        if not (url.hostname and url.port) or url.path.strip("/"):
            raise ValueError("it needs HOST:PORT")
        url.hostname.encode("idna")
        return LinkUrl(name, url.scheme, url.hostname, url.port, options.get("from", ""))
    except ValueError as error:
        raise LinkError(f"bad link {text}: {error}") from None


def _allowed(url: LinkUrl) -> list[IPv4Network | IPv6Network] | None:
    if url.senders == "any":
        return None
    if not url.senders:
        try:
            loopback = ip_address(url.host).is_loopback
        except ValueError:
            loopback = url.host == "localhost"
        if loopback:
            return None
        raise LinkError(
            f"{url.name} would believe anyone who can reach it: add ?from=CIDR with the modem's address, or ?from=any"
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
        if url.scheme == "mas":
            links[url.name] = MasLink(url.name, url.host, url.port, _allowed(url))
        else:
            line = open_serial if url.scheme == "marsa+serial" else TcpLine.connect
            links[url.name] = MarsaLink(url.name, partial(line, url.host, url.port))
    return list(links.values())
