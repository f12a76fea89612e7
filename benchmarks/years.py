"""A month's history, asked about in the first release and in this one, and the disk that it takes."""

import csv
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from statistics import median

from benchmarks import month
from benchmarks.release import released_program
from benchmarks.results import show
from benchmarks.sites import settled
from gateway.simulator import highlands
from tests.harness.site import Site
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S

_FIRST_DAY = int(time.time()) // DAY_S - month.DAYS - 1
_FIRST, _END = instant(_FIRST_DAY * DAY_S), instant((_FIRST_DAY + month.DAYS) * DAY_S)
_DAYS = f"first={_FIRST:%F}&last={instant(_END.timestamp() - 1):%F}"
_PERIOD = f"from={_FIRST:%FT%TZ}&to={_END:%FT%TZ}"
_ONE_VEHICLE = f"/reports?kind=daily&{_DAYS}&vehicle=1&format=csv"
_COMPARED = {  # each with the ratio that is aimed at
    "The fleet's daily distance": (f"/reports?kind=daily&{_DAYS}&format=csv", 100),
    "Its trip log": (f"/reports?kind=trips&{_DAYS}&format=csv", 50),
    "Its input hours": (f"/reports?kind=inputs&{_DAYS}&format=csv", 50),
    "Its zone visits": (f"/reports?kind=zones&{_DAYS}&format=csv", 50),
    "One vehicle's month on the map": (f"/api/v1/vehicles/1/track?{_PERIOD}", 5),
}
_PLACES = {
    "on a country road": highlands.road(highlands.SNEZNE, highlands.SVRATKA)[20],
    "at the busiest junction": highlands.TOWNS[highlands.CENTRE],
}
_HERE = {where: f"/api/v1/visits?lat={lat}&lon={lon}&radius_m=100&{_PERIOD}" for where, (lat, lon) in _PLACES.items()}
_PAGE = f"/reports?kind=daily&{_DAYS}"
Asker = Callable[[str], tuple[float, str]]


def _asker(site: Site) -> Asker:
    session = site.log_in("admin")

    def ask(path: str) -> tuple[float, str]:
        began, response = time.monotonic(), session.get(site.url + path)
        response.raise_for_status()
        return time.monotonic() - began, response.content.decode("utf-8-sig").replace(site.url, "")

    return ask


def _in_turns(path: str, *askers: Asker, rounds: int = 7) -> list[float]:
    """The median seconds of each."""
    return [median(times) for times in zip(*([ask(path)[0] for ask in askers] for _ in range(rounds)), strict=True)]


def fill(released: Site) -> None:
    env = released.env | {
        "PYTHONPATH": str(released.program.parent),
        "DJANGO_SETTINGS_MODULE": "tracking.site.settings",
    }
    subprocess.run([sys.executable, "-P", month.__file__, str(_FIRST_DAY)], env=env, check=True)


def _copy(source: Site, name: str) -> Site:
    shutil.copytree(source.folder / "data", source.folder.with_name(name) / "data")
    copy = Site(source.folder.with_name(name))
    copy.token = source.token
    return copy


def _bytes_each(site: Site) -> float:
    return float(sum(file.stat().st_size for file in (site.folder / "data").rglob("*")) / month.POSITIONS)


def lengthened(current: Site) -> Site:
    longer = _copy(current, "longer")
    env = longer.env | {"DJANGO_SETTINGS_MODULE": "tracking.site.settings"}
    subprocess.run([sys.executable, "-m", "benchmarks.copy_history", str(_FIRST_DAY)], env=env, check=True)
    return longer


def _daily_km(text: str) -> float:
    return sum(float(row["Distance (km)"]) for row in csv.DictReader(text.splitlines()))


def compare(old: Asker, new: Asker) -> None:
    for what, (path, target) in _COMPARED.items():
        seconds, answer = old(path)
        before, after = _in_turns(path, old, new) if seconds < 10 else (seconds, *_in_turns(path, new))
        show(
            what, f"{before:.2f} s → {after:.3f} s = {before / after:.0f} ×", f"≥ {target} ×", before >= target * after
        )
        if "kind=daily" in path:
            show("  its total", f"{_daily_km(answer):,.0f} km → {_daily_km(new(path)[1]):,.0f} km")
            show("  as a page, with its chart", f"{_in_turns(_PAGE, new)[0]:.3f} s")
    for where, path in _HERE.items():
        pairs = [(old(_ONE_VEHICLE)[0], new(path)[0]) for _ in range(7)]
        limit, seconds = map(median, zip(*pairs, strict=True))
        passes = new(path)[1].rpartition(":")[2].strip("}")
        figure = f"{seconds:.2f} s for {passes} passes = {seconds / limit:.2f} × one vehicle's report in the release"
        show(f"Who was here, {where}", figure, "≤ 1 ×", seconds <= limit)


def grow(one: Asker, ten: Asker) -> None:
    paths = {what: path for what, (path, _) in _COMPARED.items()} | {"Who was here": _HERE["on a country road"]}
    for what, path in paths.items():
        assert one(path)[1] == ten(path)[1], f"{what}: the answers differ"
        small, large = _in_turns(path, one, ten)
        show(f"{what}, with 10 × the history", f"{large / small:.2f} ×", "≤ 1.5 ×", large <= 1.5 * small)


def ask_all(released: Site, current: Site, longer: Site) -> None:
    with closing(released), closing(current), closing(longer):
        old, new, ten = map(_asker, (released.serve(), settled(current.serve()), settled(longer.serve())))
        compare(old, new)
        grow(new, ten)


def run() -> None:
    with released_program() as program, tempfile.TemporaryDirectory() as folder:
        released = Site(Path(folder, "released"), program).with_admin()
        fill(released)
        current, began = _copy(released, "current"), time.monotonic()
        current.run("migrate")
        show("Upgrading", f"{time.monotonic() - began:.1f} s")
        current.run("compact")
        show("  and compact", f"{month.POSITIONS / (time.monotonic() - began):,.0f} positions a second")
        figure = f"{_bytes_each(released):.1f} → {_bytes_each(current):.1f} bytes a position"
        show("Disk, everything included", figure, "≤ 12", _bytes_each(current) <= 12)
        ask_all(released, current, lengthened(current))
