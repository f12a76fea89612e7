"""Measures what ten times the history costs, on two sites that take turns: one of 3 million positions, one of 30."""

from collections.abc import Callable
from contextlib import closing

from benchmarks import ingest, load, shared, sites
from benchmarks.results import ROUNDS, at_most, in_turns, show, side_by_side, timed
from benchmarks.size import sized
from tests.harness.frames import Watcher
from tests.harness.site import Site
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S

_EARLIER_DAYS = sized(9, quick=1)
_EARLIER_RADIOS = sized(104, quick=3)
_EARLIER_STEP_S = sized(3, quick=60)
_READ_ROUNDS = sized(9, quick=2)


def _add_earlier_days(site: Site) -> None:
    """Adds 27 million sealed positions from radios of no vehicle. One radio's days are sealed, and then copied."""
    end = (sites.HISTORY_END // DAY_S - 2) * DAY_S
    with closing(Site(shared.folder())) as source:
        source.run("migrate")
        sites.add_history(source, load.VEHICLES, load.VEHICLES, _EARLIER_STEP_S, end - _EARLIER_DAYS * DAY_S, end - 1)
        source.run("compact")
    tables = {"radioday": "day, revision, sealed_revision, has_rows", "sealedday": "day, records, fixes, data"}
    with site.database() as database:
        database.execute("ATTACH ? AS source", [str(source.folder / "data/morsefleet.sqlite3")])
        for number in range(_EARLIER_RADIOS):
            for table, names in tables.items():
                rows = f"SELECT address + {number}, {names} FROM source.tracking_{table}"
                database.execute(f"INSERT INTO main.tracking_{table} (address, {names}) {rows}")
    assert site.records() >= _EARLIER_RADIOS * _EARLIER_DAYS * DAY_S // _EARLIER_STEP_S


def _track(site: Site) -> Callable[[], float]:
    path = f"/vehicles/1/track?from={instant(sites.HISTORY_END - DAY_S - 300):%FT%TZ}"
    assert len(site.api(path)["points"]) >= 8_640
    return timed(site.api, path)


def _console(site: Site) -> Callable[[], float]:
    session = site.log_in("admin")

    def open_console() -> None:
        session.get(site.url).raise_for_status()
        with site.socket() as socket:
            watcher = Watcher(socket)
            watcher.until(lambda: len(watcher.rows) == load.VEHICLES)

    return timed(open_console)


def _ingest(site: Site) -> Callable[[], float]:
    ingest.hear_fleet(site)
    return lambda: 100_000 / ingest.capacity(site)


def run() -> None:
    with sites.stopped_site() as small, sites.stopped_site() as large:
        _add_earlier_days(large)
        side_by_side(lambda: sites.start(small), lambda: sites.start(large))
        for what, measure, rounds in [
            ("A day's track", _track, _READ_ROUNDS),
            ("Ingest of 100,000", _ingest, ROUNDS),
            ("Console load", _console, _READ_ROUNDS),
        ]:
            before, after = in_turns(measure(small), measure(large), rounds=rounds)
            ratios = after.over(before)
            figure = f"{before:.2f} → {after:.2f} s = {ratios:.2f} ×"
            show(f"{what}, 3 → 30 million rows", figure, at_most(ratios, 1.5))
