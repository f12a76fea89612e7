"""Radio addresses: 32 bits, written as eight hex digits."""

import re

_WRITTEN = re.compile(r"(?=0x|.*h|.{8})(?:0x)?([0-9a-f]{1,8})h?", re.IGNORECASE | re.ASCII)


def parse_address(text: str) -> int:
    """Reads `690F8011`, `690f8011h`, `0x690F8011` or `690F 8011`; raises ValueError otherwise.

    Leading zeros may be left out only beside `0x` or `h`: a bare seven digits are more likely a slip.
    """
    match = _WRITTEN.fullmatch("".join(text.split()))
    if not match:
        raise ValueError(f"{text!r} is not a radio address: expected eight hex digits, such as 690F8011")
    return int(match[1], 16)


def format_address(address: int) -> str:
    return f"{address:08X}"
