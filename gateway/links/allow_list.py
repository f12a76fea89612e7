"""Which senders a link believes, by their IP addresses."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address

from gateway.protocol.refusal import Refused

Networks = Sequence[IPv4Network | IPv6Network] | None  # None is anyone


@lru_cache(1024)
def plain(sender: bytes | str) -> str:
    """From a packed address or a written one, without what IPv6 adds."""
    address = ip_address(sender.partition("%")[0] if isinstance(sender, str) else sender)
    return str(getattr(address, "ipv4_mapped", None) or address)


def test(allowed: Networks) -> Callable[[bytes | str], bool]:
    @lru_cache(1024)
    def believes(sender: bytes | str) -> bool:
        try:
            return allowed is None or any(ip_address(plain(sender)) in network for network in allowed)
        except ValueError:
            return False

    return believes


def refusal() -> Refused:
    return Refused("sender not allowed", "it is not in this link's from= list")
