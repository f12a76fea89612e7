"""Sends requests to the Valhalla routing engine.

It runs in child processes, so a crash or hang cannot stop an alarm.
"""

import subprocess
import threading
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import msgspec
import numpy as np
from django.utils.translation import gettext as _

from tracking.files import sandbox
from tracking.places import folder
from tracking.places.loaded import Map
from tracking.places.roads import Line


class Refused(Exception):
    """Valhalla has no route, or no road, for this request."""


class Failed(Exception):
    """Valhalla has crashed, has not answered in time, or has a damaged graph."""


@cache
def is_installed() -> bool:
    try:
        return tuple(map(int, version("pyvalhalla").split(".")[:2])) >= (3, 9)
    except (PackageNotFoundError, ValueError):
        return False


def what_is_missing(imported: Map | None) -> str:
    """Returns a sentence for the page on why routing is unavailable, or "" if it is available."""
    if not imported:
        return _("No street map has been imported.")
    if not is_installed():
        return _("Routing needs Python 3.12 or later, and the maps extra.")
    return "" if imported.about.graph_bytes else _("The map was imported without routing. Import it again.")


def check_graph(imported: Map) -> None:
    """Raises Failed if the graph's files have changed size. Valhalla takes a missing tile for a place with no roads."""
    with suppress(OSError):
        if folder.graph_bytes(imported.path) == imported.about.graph_bytes:
            return
    raise Failed("the road graph's files are missing or damaged; import the map again")


class Valhalla:
    """One child process. It is started when first needed, and restarted after a failure or for a new map."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._map = ""

    def ask(self, imported: Map, action: str, request: dict[str, Any]) -> Any:
        if not self._lock.acquire(timeout=self._timeout_s):
            raise Failed("Valhalla is busy")
        try:
            answer = msgspec.json.decode(
                self._exchange(imported, b"%b %b\n" % (action.encode(), msgspec.json.encode(request)))
            )
        except (OSError, msgspec.DecodeError):
            self.close()
            raise Failed("Valhalla has crashed, or has not answered in time") from None
        finally:
            self._lock.release()
        if isinstance(answer, dict) and "refused" in answer:
            check_graph(imported)
            raise Refused(answer["refused"])
        return answer

    def _exchange(self, imported: Map, line: bytes) -> bytes:
        if not self._process or self._map != imported.id or self._process.poll() is not None:
            self.close()
            check_graph(imported)
            command = [*sandbox.PYTHON, "-m", "tracking.places.valhalla_process", str(imported.path / folder.GRAPH)]
            env = sandbox.environment()
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            self._process = subprocess.Popen(command, env=env, start_new_session=True, **pipes)
            self._map = imported.id
        process = self._process
        assert process.stdin and process.stdout
        watchdog = threading.Timer(self._timeout_s, process.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            process.stdin.write(line)
            process.stdin.flush()
            return process.stdout.readline()
        finally:
            watchdog.cancel()

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with suppress(OSError), process:  # Leaving the block closes the pipes, and waits for the process.
                pass


# There are two processes, so that a dispatcher's request does not wait behind a day's map matching.
for_routes = Valhalla(timeout_s=15)
for_matching = Valhalla(timeout_s=60)


def decode_line(text: str) -> Line:
    """Decodes a polyline that is encoded with six decimals."""
    codes = np.frombuffer(text.encode(), np.uint8).astype(np.int64) - 63
    starts = np.flatnonzero(np.r_[True, codes[:-1] < 32])
    places = np.arange(len(codes)) - np.repeat(starts, np.diff(np.r_[starts, len(codes)]))
    numbers = np.add.reduceat((codes & 31) << 5 * places, starts) if len(codes) else codes
    line: Line = ((numbers >> 1) ^ -(numbers & 1)).reshape(-1, 2).cumsum(axis=0)[:, ::-1] / 1e6
    return line
