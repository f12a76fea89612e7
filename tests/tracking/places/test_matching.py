"""The road that was driven is the one that is matched, and where the fixes do not tell, none is."""

import random
import shutil
from collections import Counter

import pytest

from tests.harness.streets import along, at, make_older, xml
from tracking.domain.stops import Fix
from tracking.places import folder, loaded, matching, valhalla

HIGHWAY = {"highway": "primary"}
STREET = {"highway": "residential"}
BESIDE = {
    "one-way": STREET | {"oneway": "yes"},
    "service road": {"highway": "service", "access": "private"},
    "closed": STREET | {"motor_vehicle": "no"},
    "busway": {"highway": "busway"},
    "cycle path": {"highway": "cycleway"},
    "promenade": {"highway": "pedestrian"},
    "footway": {"highway": "footway"},
}
ROW = {name: 1000 * n for n, name in enumerate(BESIDE, 1)}  # Each runs 16 m north of a highway at this y.


def eastwards(y):
    return [(0, y), (1500, y), (3000, y)]


WAYS = {
    **{f"by {name}": (eastwards(y), HIGHWAY) for name, y in ROW.items()},
    **{name: ([(0, y), *eastwards(y + 16), (3000, y)], BESIDE[name]) for name, y in ROW.items()},
    "eastbound": (eastwards(-1000), HIGHWAY | {"oneway": "yes"}),
    "westbound": (eastwards(-988), HIGHWAY | {"oneway": "-1"}),
    "paved": (eastwards(-2000), STREET),
    "pavement": ([(0, -2000), *eastwards(-1994), (3000, -2000)], {"highway": "footway"}),
    "lone": (eastwards(-3000), STREET),
    "to the block": ([(0, -4000), (1000, -4000)], STREET),
    "north side": ([(1000, -4000), (1100, -3940), (1200, -4000)], STREET),
    "south side": ([(1000, -4000), (1100, -4060), (1200, -4000)], STREET),
    "from the block": ([(1200, -4000), (3000, -4000)], STREET),
    "to the square": ([(0, -5000), (1000, -5000)], STREET),
    "west of the square": ([(900, -5100), (1000, -5000), (1000, -4940), (1000, -4900)], STREET),
    "north of the square": ([(900, -4940), (1000, -4940), (1100, -4940), (1200, -4940)], STREET),
    "east of the square": ([(1100, -4900), (1100, -4940), (1100, -5000), (1100, -5100)], STREET),
    "from the square": ([(1100, -5000), (3000, -5000)], STREET),
    "hairpin": ([(0, -6000), (800, -6000), (1000, -6000), (1000, -5950), (800, -5950), (0, -5950)], STREET),
    "by the main one-way": (eastwards(-7000), HIGHWAY),
    "main one-way": ([(0, -7000), *eastwards(-6988), (3000, -7000)], {"highway": "tertiary", "oneway": "-1"}),
    "by the close path": (eastwards(-8000), HIGHWAY),
    "close path": ([(0, -8000), *eastwards(-7992), (3000, -8000)], {"highway": "cycleway"}),
    "short cut": ([(800, -6000), (800, -5950)], {"highway": "path"}),
}
NAMES = dict(enumerate(WAYS, 1))


@pytest.fixture(scope="module")
def imported_roads(made_once):
    def make(site):
        (site.folder / "roads.osm").write_text(xml(WAYS.values()))
        site.run("import_map", site.folder / "roads.osm")

    return made_once("roads", make) / "data/maps"


@pytest.fixture(params=["new", "older"])
def imported(request, imported_roads, settings, tmp_path):
    settings.DATA_DIR = shutil.copytree(imported_roads, tmp_path / "own/maps").parent
    found = loaded.Map(folder.current_id())
    if request.param == "older":
        request.getfixturevalue("routing")
        make_older(found)
    return found


def drive(imported, *corners, period_s=10, noise_m=0, speed_kmh=36):
    """Drives at 10 m/s. Returns the metres matched to each way, and under None the number of steps without a match."""
    dice = random.Random(1)
    places = [step["place"] for step in along(*corners, step_m=10 * period_s)] + [at(*corners[-1])]
    fixes = [
        Fix(n * period_s, lat + dice.gauss(0, noise_m) / 111_000, lon + dice.gauss(0, noise_m) / 72_000, speed_kmh)
        for n, (lat, lon) in enumerate(places)
    ]
    total = Counter()
    for parts in matching.match(imported, fixes):
        total.update([None] * (not parts))
        for part in parts or ():
            total[NAMES[part.way]] += part.metres
    return {name: round(metres, -2) if name else metres for name, metres in total.items()}


def test_a_way_beside_a_highway_is_told_from_it_in_both_directions(imported):
    for name, y in ROW.items():
        for period_s in (10, 30, 60):
            for start, end in ((300, 2700), (2700, 300)):
                for way, north in ((name, y + 16), (f"by {name}", y)):
                    assert drive(imported, (start, north), (end, north), period_s=period_s, noise_m=3) == {way: 2400}


@pytest.mark.parametrize("period_s", [10, 30, 60])
def test_a_one_way_main_road_with_no_other_carriageway_can_be_driven_against(imported, period_s):
    for y, way in ((-6988, "main one-way"), (-7000, "by the main one-way")):
        assert drive(imported, (300, y), (2100, y), period_s=period_s) == {way: 1800}


@pytest.mark.parametrize(("metres", "period_s"), [(100, 10), (300, 10), (1200, 60)])
def test_a_few_fixes_on_a_path_do_not_treat_the_highway_beside_it(imported, metres, period_s):
    """The last piece of a drive can be this short, however long the drive was."""
    assert "by the close path" not in drive(imported, (300, -7992), (300 + metres, -7992), period_s=period_s)


@pytest.mark.parametrize("y", [-998, -994, -990])
def test_the_direction_tells_two_carriageways_apart(imported, y):
    assert drive(imported, (300, y), (2700, y)) == {"eastbound": 2400}
    assert drive(imported, (2700, y), (300, y)) == {"westbound": 2400}


def test_a_steady_error_towards_a_pavement_keeps_the_road(imported):
    assert drive(imported, (300, -1995), (2700, -1995)) == {"paved": 2400}


@pytest.mark.parametrize(("off_m", "found"), [(12, {"lone": 2400}), (22, {None: 24}), (60, {None: 24})])
def test_a_line_of_fixes_is_on_a_road_only_as_far_as_gps_errs(imported, off_m, found):
    assert drive(imported, (300, off_m - 3000), (2700, off_m - 3000), noise_m=2) == found


def test_a_receiver_that_scatters_keeps_the_road(imported):
    found = drive(imported, (0, -3000), (3000, -3000), (0, -3000), (3000, -3000), noise_m=13)
    assert found["lone"] >= 8500


def test_one_stray_fix_keeps_the_road(imported):
    fixes = [Fix(10 * n, *at(100 * n, -3000 + 28 * (n == 5)), 36) for n in range(11)]
    assert all(matching.match(imported, fixes))


def test_a_yard_beside_a_road_is_not_the_road(imported):
    lap = [(500, -2990), (600, -2990), (600, -2890), (500, -2890)]
    assert set(drive(imported, *lap[2:], *lap * 4, period_s=5)) == {None}


def test_neither_side_of_a_block_is_taken_unless_a_fix_tells_which(imported):
    corners = [(1000, -4000), (1100, -3940), (1200, -4000), (2000, -4000)]
    assert set(drive(imported, (250, -4000), *corners, period_s=60)) == {"to the block", None, "from the block"}
    assert set(drive(imported, (250, -4000), *corners)) == {"to the block", "north side", "from the block"}


@pytest.mark.parametrize("speed_kmh", [36, 0, None])
def test_crossing_a_square_does_not_treat_the_streets_around_it(imported, speed_kmh):
    found = drive(imported, (150, -5000), (1950, -5000), period_s=20, speed_kmh=speed_kmh)
    assert found == {"to the square": 800, None: 1, "from the square": 800}


def test_a_hairpin_is_followed_though_a_path_cuts_it(imported):
    found = drive(imported, (150, -6000), (1000, -6000), (1000, -5950), (100, -5950), period_s=60)
    assert found == {"hairpin": 1800}


def test_a_long_drive_has_a_match_for_every_step(imported):
    assert drive(imported, *[(0, -3000), (3000, -3000)] * 12) == {"lone": 69_000}


def test_too_few_fixes_and_places_off_the_map_match_nothing(imported):
    far = [Fix(0, 89.9999, 179.9999, None), Fix(0, -33, -70, 0), Fix(0, -33, -70, 0)]
    assert [matching.match(imported, far[:count]) for count in (0, 1, 3)] == [[], [], [None, None]]


def test_a_damaged_map_is_a_failure_and_not_a_lack_of_roads(imported):
    (imported.path / folder.DATABASE).write_bytes(b"")
    with pytest.raises(valhalla.Failed, match="import the map again"):
        drive(imported, (300, -3000), (900, -3000))
