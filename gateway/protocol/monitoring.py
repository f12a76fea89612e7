"""Parses monitoring logs, the text that technicians save from a modem's service terminal.

An entry is a header line with the modem's time of day, followed by the payload in hex or as an NMEA sentence. A saved
log may also hold escape sequences, prompts, and the terminal program's own timestamp before each line.
"""

import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from gateway.protocol.packet import check_packet_type
from gateway.protocol.refusal import Refused
from tracking.domain.encodings import marked_encoding

_STAMP = re.compile(r"(?<!\d)(\d{1,2}):(\d\d):(\d\d)[.,](\d{1,3})(?=\s*(?:\||rx|tx))")
_HEADER = re.compile(
    r"\s*\|[^|]*\|\s*[0-9A-F]{8}\s+(?P<source>[0-9A-F]{8})\s*\|"
    r".*(?<!\d)(?P<size>\d{1,4})\s*[|*]\s*(?P<type>[0-9A-F]{2})",
    re.IGNORECASE | re.ASCII,
)
_HEX = re.compile(r"(?:[0-9A-F]{2} ?)+", re.IGNORECASE | re.ASCII)
_ADDRESSES = re.compile(r"\|\s*[0-9A-F]{8}\s+[0-9A-F]{8}\s*\|", re.IGNORECASE | re.ASCII)
_ESCAPE = r"(?:\x1b|←|\^\[)"  # the escape character, as sent and as some editors save it
_NEW_LINE = re.compile(rf"{_ESCAPE}(?:\[[\d;]*[HfE]|E)")
_ANSI = re.compile(rf"{_ESCAPE}(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b]*(?:\a|\x1b\\)|[()][0-9A-Z]|[78=>cDM])")
_PROMPT = ">>"
_TERMINAL_STAMP = re.compile(r"\d:\d\d|\[.*\d.*\]|\d{9}")
_SAME_PACKET_S = 2  # an identical packet within this time was logged twice on its way through the modem
_HALF_DAY = timedelta(hours=12)


class Entry(NamedTuple):
    line: int
    at: float
    address: int
    payload: bytes


class Skipped(NamedTuple):
    line: int
    reason: str
    detail: str = ""


def encoding_of(start: bytes) -> str:
    """Returns the encoding that the log's first bytes show, or else UTF-8.

    All that matters in a log is ASCII, so any 8-bit code page can be read as UTF-8 with replacements.
    """
    return marked_encoding(start) or "utf-8"


class _Clock:
    """Turns times of day into Unix times, across midnight and the hour that is repeated in autumn."""

    def __init__(self, day: date, zone: tzinfo) -> None:
        self._day = day
        self._zone = zone
        self._last: datetime | None = None

    def read(self, clock: time) -> float:
        moment = datetime.combine(self._day, clock, self._zone)
        if self._last:
            if self._last - moment > _HALF_DAY:
                moment += timedelta(days=1)
            elif moment - self._last > timedelta(hours=23):  # a line from just before midnight, logged just after
                return (moment - timedelta(days=1)).timestamp()
            if moment.timestamp() < self._last.timestamp() - 1800 or self._last.fold:
                later = moment.replace(fold=1)
                moment = later if later.timestamp() > moment.timestamp() else moment
        self._day = moment.date()
        self._last = moment
        return moment.timestamp()


def _plain_lines(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yields the numbered lines that are not blank, without escape sequences and other unprintable characters."""
    for number, raw in enumerate(lines, 1):
        for part in _NEW_LINE.split(raw):
            # No-break spaces arrive in many encodings, none of which is printable ASCII.
            if line := " ".join(re.sub(r"[^!-~]", " ", _ANSI.sub("", part)).split()):
                yield number, line


def _stamp_pattern(stamp: str) -> str:
    """Returns a regular expression for terminal timestamps that have the same shape as this one."""
    parts = re.findall(r"\d+|[A-Za-z]+|\S", stamp)
    return r"\s*".join(map(_part_pattern, parts))


def _part_pattern(part: str) -> str:
    if part.isdigit():
        return r"\d+"
    return "[A-Za-z]+" if part.isalpha() else re.escape(part)


def _blocks(lines: Iterable[str]) -> Iterator[tuple[int, re.Match[str] | None, list[str]]]:
    """Yields each entry's line number, the match of its time, and the lines under it.

    The match is None for a header that has lost its time.
    """
    block = None
    terminal_stamp = ""
    for number, line in _plain_lines(lines):
        prefix = re.match(terminal_stamp, line) if terminal_stamp else None  # its timestamp can look like the modem's
        stamp = [None, *_STAMP.finditer(line, prefix.end() if prefix else 0)][-1]
        if not (stamp or _ADDRESSES.search(line)):
            text = re.sub(rf"\A{terminal_stamp}", "", line).strip("> ")
            if block and text and len(block[2]) < 200:
                block[2].append(text)
            continue
        before = line[: stamp.start()].partition(_PROMPT)[0].strip() if stamp else ""
        if block:
            if last_words := re.sub(rf"\A{terminal_stamp}", "", before).strip():  # a prompt can end a payload's line
                block[2].append(last_words)
            yield block
        if not (terminal_stamp and re.match(terminal_stamp, before)):
            terminal_stamp = _stamp_pattern(before) if _TERMINAL_STAMP.search(before) and len(before) < 60 else ""
        block = (number, stamp, list[str]())
    if block:
        yield block


def _payload(body: list[str], size: int) -> bytes:
    if body and body[0].startswith("$"):
        sentence = body[0]
        for more in body[1:3]:
            if not re.search(r"\*[0-9A-Fa-f]{2}", sentence):
                sentence += more
        return sentence.encode()
    payload = b""
    for line in body:
        if len(payload) >= size or not _HEX.fullmatch(line):
            break
        payload += bytes.fromhex(line)
    if not size <= len(payload) <= size + size % 2:
        raise Refused("payload does not match its size", f"expected {size} bytes, found {len(payload)}")
    return payload[:size]


def read_log(lines: Iterable[str], day: date, zone: tzinfo) -> Iterator[Entry | Skipped]:
    """Yields each entry, or why it was skipped. `day` is the first entry's date. Text between entries is ignored."""
    clock = _Clock(day, zone)
    recent: dict[tuple[int, bytes], float] = {}
    for number, stamp, body in _blocks(lines):
        if not stamp:
            yield Skipped(number, "unreadable header", "it has no time")
            continue
        rest = stamp.string[stamp.end() :]
        try:
            hour = int(stamp[1])
            minute = int(stamp[2])
            second = int(stamp[3])
            if hour > 23 or minute > 59 or second > 59:
                raise Refused("unreadable header", stamp[0])
            at = clock.read(time(hour, minute, second, int(stamp[4].ljust(6, "0"))))
            if not rest.lstrip().startswith("|"):
                raise Refused("raw port traffic")
            if not (header := _HEADER.match(rest)):
                raise Refused("unreadable header", stamp.string[:100])
            check_packet_type(int(header["type"], 16))
            packet = (int(header["source"], 16), _payload(body, int(header["size"])))
            if abs(at - recent.get(packet, 0)) <= _SAME_PACKET_S:
                raise Refused("logged at another point")
        except Refused as refused:
            yield Skipped(number, refused.reason, refused.detail)
            continue
        if len(recent) > 10_000:
            recent = {known: when for known, when in recent.items() if abs(at - when) <= _SAME_PACKET_S}
        recent[packet] = at
        yield Entry(number, at, *packet)
