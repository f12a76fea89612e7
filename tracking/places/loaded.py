"""The imported map as this process has it. A new one is taken up at the next use, or within a second."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from tracking.domain import failures
from tracking.places import folder
from tracking.places.gazetteer import Gazetteer

log = logging.getLogger(__name__)

_LOOK_EVERY_S, _TRY_AGAIN_S = 1, 20


class Unreadable(Exception):
    """The files of the map in use have been damaged or deleted."""


class Map:
    def __init__(self, build: str) -> None:
        self.id, self.path, self.about = build, folder.imported() / build, folder.about(build)
        if self.about.format != folder.FORMAT:
            raise ValueError("it was made by another release")
        self.gazetteer = Gazetteer.load(self.path / folder.ARRAYS, self.about.box)

    @contextmanager
    def database(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(
                sqlite3.connect(f"{(self.path / folder.DATABASE).as_uri()}?mode=ro&immutable=1", uri=True)
            ) as opened:
                yield opened
        except sqlite3.Error as error:
            raise Unreadable(str(error)) from None

    def is_whole(self) -> bool:
        with suppress(OSError):
            return folder.size_bytes(self.path) == self.about.size_bytes
        return False


class _Loader:
    def __init__(self) -> None:
        self.map: Map | None = None
        self.problem = ""  # why the imported one is not in use
        self._lock, self._failed = threading.Lock(), ("", 0.0)

    def refresh(self) -> Map | None:
        with self._lock:
            build = ""
            try:
                if not (build := folder.current_id() or ""):
                    self.map, self.problem = None, ""
                elif self.map and self.map.id == build:
                    self.problem = ""
                elif build != self._failed[0] or time.monotonic() - self._failed[1] > _TRY_AGAIN_S:
                    self.map, self.problem = Map(build), ""
            except Exception as error:  # a damaged file fails in any of its library's ways; what is loaded stays
                if (problem := failures.explain(error)) != self.problem:
                    log.error("the imported map cannot be read: %s", problem)
                self.problem, self._failed = problem, (build, time.monotonic())
            return self.map


_loader = _Loader()


def current() -> Map | None:
    return _loader.refresh()


def without_waiting() -> Map | None:
    """For alarms. It touches no file, so it may be the last map, or none, while a new one is being read."""
    return _loader.map


def problem() -> str:
    """For the admin, so it takes the time to look at every file."""
    is_damaged = _loader.map and not _loader.map.is_whole()
    return _loader.problem or (f"files are missing or cut short in {folder.imported()}" if is_damaged else "")


def keep_loaded() -> None:
    def watch() -> None:
        while True:
            _loader.refresh()
            time.sleep(_LOOK_EVERY_S)

    threading.Thread(target=watch, name="map", daemon=True).start()
