"""The MARS-A link, over a serial port or a serial server."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from gateway.links.lines import Line
from gateway.links.link import Intake, Link
from gateway.protocol.marsa import Frame, Framer
from gateway.protocol.refusal import Refused
from gateway.spool import SpoolFull
from tracking import clock
from tracking.domain import failures

log = logging.getLogger(__name__)

SILENCE_S = 1.0  # the quiet that ends a frame; long, because a serial server's network can stall mid-frame
_POLL_S = 0.2
_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 10.0


class MarsaLink(Link):
    def __init__(self, name: str, connect: Callable[[], Line]) -> None:
        super().__init__(name)
        self.connect = connect
        self._last: Frame | None = None

    def run(self, intake: Intake) -> None:
        wait = _FIRST_RETRY_S
        while not intake.stop.is_set():
            frames = self.frames
            try:
                with closing(self.connect()) as line:
                    self.connected = True
                    self._serve(line, intake)
            except OSError as error:
                if self.broken_at is None:
                    log.warning("%s is down, and will be tried again: %s", self.name, error)
                self.broken_at = self.broken_at or clock.now()
                self.error = failures.explain(error)
            self.connected = False
            wait = _FIRST_RETRY_S if self.frames > frames else min(2 * wait, _LONGEST_RETRY_S)
            intake.stop.wait(wait)

    def _serve(self, line: Line, intake: Intake) -> None:
        framer = Framer()
        heard = time.monotonic()
        while not intake.stop.is_set():
            if data := line.read(_POLL_S):
                found = framer.feed(data)
                heard = time.monotonic()
            else:
                found = framer.silence() if time.monotonic() - heard >= SILENCE_S else []
            if answers := self._take(found, intake):
                line.write(answers)

    def _take(self, found: list[Frame | bytes], intake: Intake) -> bytes:
        """Spools the frames' packets, and returns the answers to send.

        If the spool is full there are none, so the modem keeps its packets and repeats them.
        """
        now = clock.now()
        last = self._last
        packets = []
        answers = b""
        for frame in found:
            if not isinstance(frame, Frame):
                intake.tally.refuse(Refused("line noise", f"{len(frame)} bytes"), now, self.id, frame)
                continue
            self.frames += 1
            self.traffic_at = now
            self.broken_at = None
            self.error = ""
            answers += frame.answer
            try:
                if not frame.repeats(last):
                    packets.append(frame.packet())
            except Refused as why:
                intake.tally.refuse(why, now, self.id, frame.raw, int.from_bytes(frame.raw[4:8]))
            last = frame
        try:
            if packets:
                intake.spool.append(self.id, packets)
        except SpoolFull as error:
            intake.tally.refuse(Refused("spool full", str(error)), now, self.id, b"", count=len(packets))
            return b""
        self._last = last
        return answers
