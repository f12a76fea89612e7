"""Measures an ordinary site beside the latest release: its answers about today, what it costs, and its live map.

All the servers run at once, each with its fleet reporting, so that they meet the same drift in the machine's speed.
"""

import time
from contextlib import ExitStack
from functools import partial

import psutil

from benchmarks import delivery, load, ploughs
from benchmarks.results import ROUNDS, Samples, Target, at_least, at_most, columns, in_turns, show, side_by_side, timed
from benchmarks.shared import LATEST_RELEASE
from benchmarks.size import sized
from tests.harness.site import Site
from tests.harness.waiting import until
from tracking.domain.instants import instant
from tracking.domain.timing import DAY_S

_VEHICLES = sized(100, quick=10)
_FIRST_HOUR = sized(1, quick=0.1)
_HOURS = sized(6, quick=0.2)
_LAST_HOUR = sized(23, quick=0.5)
_UNWATCHED_AFTER_S = sized(11, quick=1)  # After this long with no request, a site knows that nobody is looking.
_COST_ROUND_S = sized(8, quick=1)
_DELIVERY_ROUND_S = sized(5, quick=3)
_NEW_REPORTS_S = sized(0.3, quick=0)  # Reports come in this time, so that no answer is the last one again.


def _questions() -> dict[str, str]:
    """Returns the API's paths of what a dispatcher asks about today."""
    today = f"{instant(ploughs.MIDNIGHT):%F}"
    period = f"from={instant(ploughs.MIDNIGHT):%FT%TZ}&to={instant(ploughs.MIDNIGHT + DAY_S):%FT%TZ}"
    _at, lat, lon, *_rest = ploughs.plough(0).steps[0]
    paths = {kind: f"/reports/{kind}?first={today}&last={today}" for kind in ("overview", "trips", "stops", "roadwork")}
    paths["treated roads"] = f"/activities/1/roads?{period}"
    paths["who was here"] = f"/visits?lat={lat:.6f}&lon={lon:.6f}&radius_m=50&{period}"
    return paths


def _seconds_for(site: Site, path: str) -> float:
    time.sleep(_NEW_REPORTS_S)
    return timed(site.api, path)()


def _slowest_s(site: Site) -> float:
    return max(_seconds_for(site, path) for path in _questions().values())


def _slowest_question(site: Site) -> str:
    questions = _questions()
    return max(questions, key=lambda name: _seconds_for(site, questions[name]))


def _catch_up(site: Site) -> None:
    """Waits until the site has derived the day so far, as it would have done while the day went by."""
    until(lambda: not site.api(_questions()["treated roads"])["pending_vehicles"], 600, every_s=3)
    _slowest_s(site)


def _used(site: Site) -> tuple[float, int]:
    """Returns the processor seconds of the server and its children, and the bytes that they have asked to write."""
    server = psutil.Process(site.server.pid)
    family = [server, *server.children(recursive=True)]
    seconds = sum(sum(each.cpu_times()[:4]) for each in family)
    return seconds, sum(each.io_counters().write_chars for each in family)


def _rates(pair: list[Site]) -> list[float]:
    """Returns each site's percentage of a core, and its kilobytes written a second."""
    before = [_used(site) for site in pair]
    time.sleep(_COST_ROUND_S)
    rates = []
    for site, (earlier_s, earlier_bytes) in zip(pair, before, strict=True):
        seconds, written = _used(site)
        rates += [100 * (seconds - earlier_s) / _COST_ROUND_S, (written - earlier_bytes) / 1000 / _COST_ROUND_S]
    return rates


def _show_share(what: str, old: Samples, new: Samples, unit: str) -> None:
    share = sum(new) / sum(old)  # A median would hide work that comes twice a minute.
    show(what, f"{old:.1f} → {new:.1f} {unit} = {share:.0%} in all", Target("≤ a third", share <= 1 / 3))


def _show_cost(pair: list[Site], when: str) -> None:
    old_core, old_disk, new_core, new_disk = columns(_rates(pair) for _ in range(ROUNDS))
    _show_share(f"Processor time, {when}", old_core, new_core, "% of a core")
    _show_share(f"Written, {when}", old_disk, new_disk, "kB/s")


def _show_growth(what: str, smaller: Site, larger: Site, limit: float) -> None:
    small, large = in_turns(partial(_slowest_s, smaller), partial(_slowest_s, larger))
    ratios = large.over(small)
    show(f"  {what}", f"{small:.2f} → {large:.2f} s = {ratios:.1f} ×", at_most(ratios, limit))


def _ask_without_pause(site: Site, path: str) -> None:
    ends_at = time.monotonic() + _DELIVERY_ROUND_S
    while time.monotonic() < ends_at:
        site.api(path)


def _show_delivery(site: Site, vehicles: int) -> None:
    heaviest = _slowest_question(site)
    backlogged = [n for n in range(load.VEHICLES) if n % load.BACKLOG_STRIDE < ROUNDS]
    with delivery.Browsers(site, 1, vehicles / ploughs.PERIOD_S).connected() as browsers:
        ask = partial(_ask_without_pause, site, _questions()[heaviest])
        turns = [(delivery.calm_period(_DELIVERY_ROUND_S), delivery.during(ask)) for _ in range(ROUNDS)]
        calms, reports = zip(*turns, strict=True)
        ploughs.add_vehicles(site, [load.FIRST_ADDRESS + n for n in backlogged])
        backlogs = [delivery.during(delivery.send_backlog, site, number) for number in range(ROUNDS)]
    # In a few seconds, the ploughs' phases decide how many report. So the share that arrived says nothing here.
    calm, *busy = (browsers.seen(list(each)).p99_ms for each in (calms, reports, backlogs))
    show(f"Datagram to a browser, {vehicles} vehicles", f"p99 {calm:.0f} ms", at_most(calm, 250, "ms"))
    for what, p99_ms in zip((f"the heaviest report ({heaviest})", "a backlog of 100,000"), busy, strict=True):
        ratios = p99_ms.over(calm)
        show(f"  during {what}", f"p99 {p99_ms:.0f} ms = {ratios:.1f} ×", at_most(ratios, 2))


def run() -> None:
    with ExitStack() as kept, ExitStack() as stack:
        ploughs.plough(0)  # This builds what all the sites share.
        old, new, early, late, large = side_by_side(
            partial(stack.enter_context, ploughs.at_work(_VEHICLES, _HOURS, LATEST_RELEASE)),
            partial(stack.enter_context, ploughs.at_work(_VEHICLES, _HOURS)),
            partial(stack.enter_context, ploughs.at_work(_VEHICLES, _FIRST_HOUR)),
            partial(stack.enter_context, ploughs.at_work(_VEHICLES, _LAST_HOUR)),
            partial(kept.enter_context, ploughs.at_work(3 * _VEHICLES, _HOURS)),
        )
        # The release is too slow to answer everything in each round, so only its slowest question is repeated.
        catching_up = (partial(_catch_up, site) for site in (new, early, late, large))
        slowest = str(side_by_side(partial(_slowest_question, old), *catching_up)[0])
        before, now = in_turns(partial(_seconds_for, old, _questions()[slowest]), partial(_slowest_s, new))
        ratios = before.over(now)
        figure = f"{before:.2f} s ({slowest}) → {now:.2f} s = {ratios:.0f} × as fast"
        show(f"The slowest answer about today, {_VEHICLES} vehicles", figure, at_least(ratios, 20))
        _show_growth("at the end of a day, against its first hour", early, late, 1.5)
        _show_growth(f"for {3 * _VEHICLES} vehicles, against {_VEHICLES}", new, large, 3)
        time.sleep(_UNWATCHED_AFTER_S)
        _show_cost([old, new], "with nobody looking")
        with delivery.Browsers(old, 1).connected(), delivery.Browsers(new, 1).connected():
            _show_cost([old, new], "with a console open")
        stack.close()
        _show_delivery(large, 3 * _VEHICLES)
