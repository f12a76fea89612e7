"""Recognises the Unicode encoding of a text file from its first bytes."""

import codecs


def marked_encoding(start: bytes) -> str | None:
    """Returns the encoding that a byte-order mark or UTF-16's zero bytes show, or None for unmarked 8-bit text."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None
