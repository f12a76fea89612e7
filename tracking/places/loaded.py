"""Keeps the imported street map in this process's memory, and reloads it at the next use after an import."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from tracking.domain import failures
from tracking.places import folder
from tracking.places.finding import entries
from tracking.places.gazetteer import Gazetteer

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1
_TRY_AGAIN_S = 20


class Unreadable(Exception):
    """The files of the map in use have been damaged or deleted."""


class Map:
    """A map is one import of the street map, with its gazetteer in memory."""

    def __init__(self, build: str) -> None:
        self.id = build
        self.path = folder.imported() / build
        self.about = folder.about(build)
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

    def has_outdated_search(self) -> bool:
        """Returns whether a new import would let the search find more."""
        with suppress(Unreadable), self.database() as database:
            return entries.is_outdated(database)
        return False

    def is_whole(self) -> bool:
        """Returns whether the map's files still have the total size that they had when they were imported."""
        with suppress(OSError):
            return folder.size_bytes(self.path) == self.about.size_bytes
        return False


class _Loader:
    def __init__(self) -> None:
        self.map: Map | None = None
        self.problem = ""  # This says why the newest import is not in use.
        self._lock = threading.Lock()
        self._failed = ("", 0.0)

    def refresh(self) -> Map | None:
        with self._lock:
            build = ""
            try:
                build = folder.current_id() or ""
                if not build:
                    self.map = None
                    self.problem = ""
                elif self.map and self.map.id == build:
                    self.problem = ""
                elif build != self._failed[0] or time.monotonic() - self._failed[1] > _TRY_AGAIN_S:
                    self.map = Map(build)
                    self.problem = ""
            except Exception as error:
                # A damaged file can raise any kind of error. The map that is already loaded stays in use.
                problem = failures.explain(error)
                if problem != self.problem:
                    log.error("the imported map cannot be read: %s", problem)
                self.problem = problem
                self._failed = (build, time.monotonic())
            return self.map


_loader = _Loader()


def current() -> Map | None:
    """Returns the current map, or None. It blocks while a new import is being loaded."""
    return _loader.refresh()


def without_waiting() -> Map | None:
    """Returns the map in memory without touching a file, so that an alert is never delayed.

    While a new import is being loaded, that is the previous map, or None.
    """
    return _loader.map


def problem() -> str:
    """Returns what is wrong with the map, or "". It looks at every file, so it is only for an admin's pages."""
    is_damaged = _loader.map and not _loader.map.is_whole()
    return _loader.problem or (f"files are missing or cut short in {folder.imported()}" if is_damaged else "")


def keep_loaded() -> None:
    """Starts a thread that loads each new import within a second, for the sake of `without_waiting`."""

    def watch() -> None:
        while True:
            _loader.refresh()
            time.sleep(_LOOK_EVERY_S)

    threading.Thread(target=watch, name="map", daemon=True).start()
