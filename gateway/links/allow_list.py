"""A link's `from=` list, which says from which IP addresses it accepts data."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address

from gateway.protocol.refusal import Refused

Networks = Sequence[IPv4Network | IPv6Network] | None  # None allows every sender


@lru_cache(1024)
def plain(sender: bytes | str) -> str:
    """Returns a packed or written IP address as text, without an IPv6 scope or the prefix of a mapped IPv4 address."""
    address = ip_address(sender.partition("%")[0] if isinstance(sender, str) else sender)
    return str(getattr(address, "ipv4_mapped", None) or address)


def test(allowed: Networks) -> Callable[[bytes | str], bool]:
    """Returns a cached function that says whether a sender is on the list."""

    @lru_cache(1024)
    def believes(sender: bytes | str) -> bool:
        try:
            return allowed is None or any(ip_address(plain(sender)) in network for network in allowed)
        except ValueError:
            return False

    return believes


def refusal() -> Refused:
    return Refused("sender not allowed", "it is not in this link's from= list")
