"""Compares reports on a month's history with the first release's, and measures the disk that the history takes.

The first release stores the month of 5 vehicles. That database is upgraded and compacted, and its vehicles are copied
to make a fleet of 100, on which this version is timed. The release reads every record of every vehicle in turn, so its
time for a report on the whole fleet is taken to be 20 times its time for the 5.
"""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from benchmarks import month, shared, sites
from benchmarks.results import ROUNDS, Target, at_least, at_most, in_turns, show, side_by_side, timed
from benchmarks.size import sized
from gateway.simulator import highlands
from tests.harness.site import Site
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S

DAYS = sized(30, quick=3)
_STORED_VEHICLES = sized(5, quick=2)
_FLEET_COPIES = sized(20, quick=2)
_STORED_POSITIONS = _STORED_VEHICLES * DAYS * month.FIXES_A_DAY
_FIRST_DAY = int(time.time()) // DAY_S - DAYS - 1
_FIRST = instant(_FIRST_DAY * DAY_S)
_END = instant((_FIRST_DAY + DAYS) * DAY_S)
_DAYS = f"first={_FIRST:%F}&last={instant(_END.timestamp() - 1):%F}"
_PERIOD = f"from={_FIRST:%FT%TZ}&to={_END:%FT%TZ}"
_ONE_VEHICLE = f"/reports?kind=daily&{_DAYS}&vehicle=1&format=csv"
# Each row has a path, the speed-up that is aimed at, and the factor that scales the release's time to the whole fleet.
_COMPARED = {
    "The fleet's daily distance": (f"/reports?kind=daily&{_DAYS}&format=csv", 100, _FLEET_COPIES),
    "Its trip log": (f"/reports?kind=trips&{_DAYS}&format=csv", 50, _FLEET_COPIES),
    "Its input hours": (f"/reports?kind=inputs&{_DAYS}&format=csv", 50, _FLEET_COPIES),
    "Its zone visits": (f"/reports?kind=zones&{_DAYS}&format=csv", 50, _FLEET_COPIES),
    "One vehicle's month on the map": (f"/api/v1/vehicles/1/track?{_PERIOD}", 5, 1),
}
_PLACES = {
    "on a country road": highlands.road(highlands.SNEZNE, highlands.SVRATKA)[20],
    "at the busiest junction": highlands.TOWNS[highlands.CENTRE],
}
_HERE = {where: f"/api/v1/visits?lat={lat}&lon={lon}&radius_m=100&{_PERIOD}" for where, (lat, lon) in _PLACES.items()}
_PAGE = f"/reports?kind=daily&{_DAYS}"
Fetcher = Callable[[str], str]


def _fetcher(site: Site) -> Fetcher:
    """Returns a function that gets a path as the administrator, and returns the text without the site's address."""
    session = site.log_in("admin")

    def fetch(path: str) -> str:
        response = session.get(site.url + path)
        response.raise_for_status()
        return str(response.content.decode("utf-8-sig").replace(site.url, ""))

    return fetch


def _run_python(site: Site, *words: object, **variables: str) -> None:
    env = site.env | {"DJANGO_SETTINGS_MODULE": "tracking.site.settings"} | variables
    subprocess.run([sys.executable, *map(str, words)], env=env, check=True)


def _enlarged(source: Site, way: str, times: int) -> Site:
    copy = sites.copy_of(source, source.folder.with_name(way))
    _run_python(copy, "-m", "benchmarks.copy_history", way, _FIRST_DAY, times)
    return copy


def _bytes_each(site: Site) -> float:
    return float(sum(file.stat().st_size for file in (site.folder / "data").rglob("*")) / site.records())


def _daily_km(text: str) -> float:
    return sum(float(row["Distance (km)"]) for row in csv.DictReader(text.splitlines()))


def _compare_with_release(old: Fetcher, new: Fetcher) -> None:
    for what, (path, target, factor) in _COMPARED.items():
        before, after = in_turns(timed(old, path), timed(new, path))
        before = before.scaled(factor)
        ratios = before.over(after)
        show(what, f"{before:.1f} → {after:.3f} s = {ratios:.0f} ×", at_least(ratios, target))
    show("One vehicle's distance", f"{_daily_km(old(_ONE_VEHICLE)):,.0f} → {_daily_km(new(_ONE_VEHICLE)):,.0f} km")
    show("The daily distance as a page, with its chart", f"{in_turns(timed(new, _PAGE))[0]:.3f} s")
    limit, *times = in_turns(timed(old, _ONE_VEHICLE), *(timed(new, path) for path in _HERE.values()))
    for (where, path), seconds in zip(_HERE.items(), times, strict=True):
        passes = new(path).rpartition(":")[2].strip("}")
        ratios = seconds.over(limit)
        figure = f"{seconds:.2f} s for {passes} passes = {ratios:.2f} × one vehicle's report in the release"
        show(f"Who was here, {where}", figure, at_most(ratios, 1))


def _compare_with_ten_months(one: Fetcher, ten: Fetcher) -> None:
    paths = {what: path for what, (path, *_) in _COMPARED.items()} | {"Who was here": _HERE["on a country road"]}
    for what, path in paths.items():
        assert one(path) == ten(path), f"{what}: the answers differ"
        small, large = in_turns(timed(one, path), timed(ten, path), rounds=ROUNDS + 2)
        ratios = large.over(small)
        show(f"{what}, with 10 × the history", f"{ratios:.2f} ×", at_most(ratios, 1.5))


def run() -> None:
    program = shared.released_program(shared.FIRST_RELEASE)
    with tempfile.TemporaryDirectory() as folder:
        released = Site(Path(folder, "released"), program).with_admin()
        _run_python(released, "-P", month.__file__, _FIRST_DAY, DAYS, _STORED_VEHICLES, PYTHONPATH=str(program.parent))
        upgraded = sites.copy_of(released, Path(folder, "upgraded"))
        show("Upgrading", f"{timed(upgraded.run, 'migrate')():.1f} s")
        show("  and compact", f"{_STORED_POSITIONS / timed(upgraded.run, 'compact')():,.0f} positions a second")
        current = _enlarged(upgraded, "vehicles", _FLEET_COPIES)
        longer = _enlarged(current, "months", 10)
        each = _bytes_each(current)
        figure = f"{_bytes_each(released):.1f} → {each:.1f} bytes a position"
        show("Disk, everything included", figure, Target("≤ 12", each <= 12))
        show("  before the vehicles were copied", f"{_bytes_each(upgraded):.1f} bytes a position")
        with closing(released), closing(current), closing(longer):
            side_by_side(released.serve, lambda: sites.start(current), lambda: sites.start(longer))
            old, new, ten = map(_fetcher, (released, current, longer))
            _compare_with_release(old, new)
            _compare_with_ten_months(new, ten)
