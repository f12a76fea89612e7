"""Parses NMEA as cellular routers send it, perhaps with an id. The GGA and RMC of one moment make one record."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from gateway.protocol import nmea, trackers
from gateway.protocol.packet import Packet
from gateway.protocol.refusal import Refused
from tracking.domain.address import Named, tracker_address
from tracking.domain.report import GROUND_ONLY, Extras, Report

MAX_LINE = 512
PAIR_WITHIN_S = 1.2  # at 4,800 baud, a second's sentences take most of that second
# Matches the text before a sentence and the sentence, or else a line that has no sentence.
_PART = re.compile(rb"([^$\r\n]*)(\$[^$*\r\n]*(?:\*[0-9A-Fa-f]{0,2})?)|([^$\r\n]+)")
_WANTED = (b"GGA,", b"RMC,")
_NEVER_SET_UNTIL = 473_385_600  # the year 1985; a receiver starts from 1980, and a later date may have rolled over
_AROUND_AN_ID = b" \t\0,;"


class Reader:
    """Parses one datagram or one connection. An id applies to every sentence after it."""

    def __init__(self, sender_ip: str) -> None:
        self.address = tracker_address("nmea", sender_ip)
        self._rest = b""
        self._has_begun = False

    def feed(self, data: bytes) -> list[tuple[Named, bytes] | Refused]:
        """Returns the GGA and RMC sentences in the lines that are complete, each with its sender, and any refusals."""
        data = self._rest + data
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        found = list(self._parts(data[:end]))
        self._rest = data[end:]
        if len(self._rest) > MAX_LINE:
            self._rest = b""
            found.append(Refused("too long", f"a line of over {MAX_LINE} bytes"))
        return found

    def _parts(self, lines: bytes) -> Iterator[tuple[Named, bytes] | Refused]:
        for glued, sentence, alone in _PART.findall(lines):
            if text := (glued or alone).strip(_AROUND_AN_ID):
                try:
                    if alone and self._has_begun:  # or a sentence without its "$" could rename the router
                        raise ValueError("a line that is no sentence")
                    self.address = tracker_address("nmea", text.decode("latin-1"))
                except ValueError as error:
                    yield Refused("bad id" if glued else "bad sentence", str(error))
                    continue
            self._has_begun = True
            if len(sentence) > MAX_LINE:
                yield Refused("too long", f"a line of over {MAX_LINE} bytes")
            elif sentence[3:7] in _WANTED and sentence[1:2] != b"P":
                yield self.address, sentence


class _WaitingSentence(NamedTuple):
    address: Named
    sentence: bytes
    since: float


def _time_of(sentence: bytes) -> bytes:
    """Returns the sentence's time without trailing zeros, as some receivers give GGA and RMC different decimals."""
    whole, _, fraction = sentence[7:].partition(b",")[0].partition(b".")
    return whole + fraction.rstrip(b"0")


class Pairing:
    """Holds each sentence until its partner arrives or no longer can, and then returns a packet for the spool."""

    def __init__(self) -> None:
        self._waiting: dict[int, _WaitingSentence] = {}  # by address, the oldest first

    def completes(self, address: Named, sentence: bytes) -> bool:
        half = self._waiting.get(address)
        return bool(half and half.sentence[3:6] != sentence[3:6] and _time_of(half.sentence) == _time_of(sentence))

    def add(self, address: Named, sentence: bytes, now: float) -> list[Packet]:
        is_pair = self.completes(address, sentence)
        half = self._waiting.pop(address, None)
        if half and is_pair:
            return [trackers.packet(address, half.sentence + b"\n" + sentence)]
        self._waiting[address] = _WaitingSentence(address, sentence, now)
        return [trackers.packet(address, half.sentence)] if half else []

    def overdue(self, now: float) -> list[Packet]:
        halves = [half for half in self._waiting.values() if now - half.since >= PAIR_WITHIN_S]
        return [trackers.packet(half.address, self._waiting.pop(half.address).sentence) for half in halves]


def decode(record: bytes) -> Report:
    """Decodes one sentence, or a GGA and RMC pair. If one of a pair is malformed, the other still counts."""
    found: dict[bytes, tuple[bytes, Report]] = {}
    for line in record.split(b"\n"):
        try:
            sentence = nmea.trim(line)
            found[sentence[3:6]] = sentence, nmea.decode(sentence)
        except Refused as why:
            refusal = why
    if not found:
        raise refusal
    identity, report = found.get(b"RMC") or found[b"GGA"]
    report.extras = Extras()
    report.gmt = report.gmt and trackers.possible(report.gmt, _NEVER_SET_UNTIL)
    if b"GGA" in found:
        sentence, gga = found[b"GGA"]
        with suppress(ValueError, IndexError):
            report.extras.satellites = min(255, abs(int(sentence.split(b",")[7])))
        if report.fix and gga.fix:
            report.fix = gga.fix
            report.height = gga.height
            report.flags = report.flags & ~GROUND_ONLY
    fraction = _time_of(identity)[6:9]
    time_ms = int(fraction.ljust(3, b"0")) if fraction.isdigit() else 0
    report.digest = trackers.digest(time_ms, identity)
    return report
