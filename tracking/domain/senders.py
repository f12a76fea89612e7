"""Parses IP addresses as proxies write them in forwarding headers."""

import re
from ipaddress import ip_address


def bare_address(hop: str) -> str | None:
    """Returns the IP address without any port, or None if `hop` is not an address.

    Some proxies add the port, as in 192.0.2.1:5000 or [2001:db8::1]:5000, and some write "unknown".
    """
    if with_port := re.fullmatch(r"\[(.+)\](?::\d+)?|([\d.]+):\d+", hop):
        hop = with_port[1] or with_port[2]
    try:
        address = ip_address(hop.partition("%")[0])
    except ValueError:
        return None
    return str(getattr(address, "ipv4_mapped", None) or address)
