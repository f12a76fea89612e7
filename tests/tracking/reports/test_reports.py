import csv
import html
import re
from datetime import date

import pytest

from tests.harness.datagrams import LOST, NO_RADIO, basic, north, rec
from tests.harness.history import DAY, HOUR, compact, drive, report, stand
from tracking.domain.instants import instant
from tracking.files.tables import as_csv
from tracking.models import Group, InputProfile
from tracking.reports import days, presets, tables
from tracking.reports.kinds import KINDS
from tracking.web.reports import page

MAY_31, JUNE_1 = date(2026, 5, 31), date(2026, 6, 1)
MIDNIGHT = days.Days(JUNE_1, JUNE_1).start
PERIOD = "first=2026-05-31&last=2026-06-01"


@pytest.fixture
def fleet(air):
    """A plough drives 12 km, half with the blade down, and stands over midnight. Next day it drives 6 km unheard."""
    wiring = InputProfile.objects.create(name="Wiring", names=["Engine", "Blade", *[""] * 7], ignition=0)
    group = Group.objects.create(name="<Ploughs>")
    plough, van = air.vehicle("Plough 10", profile=wiring, group=group, period_s=60), air.vehicle("Plough 9 <b>")
    start = MIDNIGHT - 2 * HOUR
    air.zone(north(12_000), name="Depot")
    air.send(plough, *drive(start, 540, inputs=3), *drive(start + 600, 540, 20, from_m=6000, inputs=1))
    air.send(
        plough,
        *stand(start + 1200, 540, 40, at_m=12_000, inputs=1),
        *stand(start + 1800, 3 * HOUR - 1860, 60, at_m=12_000),
    )
    air.send(plough, *drive(MIDNIGHT + HOUR, 600, 400, from_m=12_000, inputs=1, flags=NO_RADIO))
    air.send(van, *drive(MIDNIGHT + 9 * HOUR, 300))
    compact()
    return plough, van


def test_stops_have_their_idling_and_their_zone(fleet):
    [stop] = report("stops", fleet[:1], MAY_31, JUNE_1)
    assert stop[1:7] == (instant(MIDNIGHT - 6000), instant(MIDNIGHT + HOUR), 160, 10, "Depot", "Depot")
    assert [stop[1:5] for stop in report("stops", fleet[:1], JUNE_1)] == [(None, instant(MIDNIGHT + HOUR), 60, 0)]


def test_what_lasts_over_midnight_is_counted_once_and_its_time_is_divided(fleet):
    assert report("stops", fleet, MAY_31, JUNE_1, by="day") == [(MAY_31, 1, 100, 10), (JUNE_1, 0, 60, 0)]
    assert report("zones", fleet, MAY_31, JUNE_1, by="month") == [
        (date(2026, 5, 1), "Depot", 1, 100),
        (JUNE_1, "Depot", 0, 61),
    ]


def test_inputs_have_hours_and_kilometres(fleet):
    assert report("inputs", fleet[:1], MAY_31, JUNE_1, by="vehicle") == [
        ("Plough 10", "Blade", 0.17, 3.17, 6),
        ("Plough 10", "Engine", 0.67, 3.17, pytest.approx(18, rel=0.02)),
    ]


def test_the_overview_counts_use_idling_alerts_and_radio(air):
    truck = air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0), period_s=60)
    moving = [{"place": north(600 * n), "speed": 36, "flags": NO_RADIO * (5 <= n < 10)} for n in range(20)]
    air.play(truck, moving + [{"place": north(12_000)}] * 31, 60, inputs=1)
    air.send(truck, LOST)
    assert report("overview", [truck, air.vehicle("Unused")], date(2026, 6, 7), date(2026, 6, 10)) == [
        ("Truck", 12, 1, 0.33, 0.5, 25, 1, 75, 0),
        ("Unused", 0, 0, 0, None, 0, 0, None, 0),
    ]


def test_sums_by_vehicle_group_day_and_month_agree(fleet):
    def km(by):
        return [row[:2] for row in report("daily", fleet, MAY_31, JUNE_1, by=by)]

    assert km("vehicle") == [("Plough 9 <b>", 3), ("Plough 10", 18)]
    assert km("group") == [("<Ploughs>", 18), (None, 3)]
    assert (km("day"), km("month")) == ([(MAY_31, 12), (JUNE_1, 9)], [(date(2026, 5, 1), 12), (JUNE_1, 9)])


def test_json_pages_sorts_and_totals(fleet, admin):
    first = admin.get(f"/api/v1/reports/trips?{PERIOD}&sort=-distance_km&limit=2").json()
    items = first["items"] + admin.get(first["next"]).json()["items"]
    assert [(item["vehicle"], item["distance_km"]) for item in items] == [
        (fleet[0].pk, 12),
        (fleet[0].pk, 6),
        (fleet[1].pk, 3),
    ]
    assert (items[0]["name"], items[0]["started_at"]) == ("Plough 10", "2026-05-31T20:00:00Z")
    whole = {"count": 3, "duration_min": 35, "distance_km": 21, "max_speed_kmh": 36}
    assert first["totals"] == [whole | {"period_distance_km": 21, "period_duration_min": 35}]
    unsorted = [admin.get(f"/api/v1/reports/daily?{PERIOD}&skip={n}&limit=1").json()["items"] for n in range(5)]
    assert [[item["distance_km"] for item in items] for items in unsorted] == [[0], [3], [12], [6], []]
    for narrowed in (f"vehicle={fleet[0].pk}", "group=<Ploughs>", f"group={fleet[0].group_id}"):
        assert admin.get(f"/api/v1/reports/daily?{PERIOD}&{narrowed}").json()["totals"][0]["distance_km"] == 18


@pytest.mark.parametrize("sort", ["idle_h", "-idle_h"])
def test_empty_cells_sort_last(fleet, sort):
    assert [row[0] for row in report("overview", fleet, MAY_31, sort=sort)] == ["Plough 10", "Plough 9 <b>"]


@pytest.mark.parametrize(
    ("path", "status", "why"),
    [
        ("fuel", 404, "overview, daily"),
        ("daily?vehicle=999", 404, "no such"),
        ("daily?sort=colour", 422, "distance_km"),
        ("daily?sort=-", 422, "distance_km"),
        ("daily?by=road", 422, "treated roads"),
        ("daily?by=week", 422, "by"),
        ("daily?first=2026-06-02&last=2026-06-01", 422, "end after"),
        ("daily?first=0001-01-01", 422, "first"),
    ],
)
def test_a_bad_question_is_told_why(admin, path, status, why):
    answer = admin.get(f"/api/v1/reports/{path}")
    assert (answer.status_code, why in answer.json()["detail"]) == (status, True)


def test_too_many_rows_to_sort_are_refused_and_never_cut(fleet, admin, monkeypatch):
    monkeypatch.setattr(tables, "MOST_SORTED", 3)
    assert "can be sorted" in admin.get(f"/reports?kind=daily&{PERIOD}&sort=trips&format=csv").text
    assert len(admin.get(f"/api/v1/reports/daily?{PERIOD}&sort=trips&limit=3").json()["items"]) == 3


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "roadwork"])
def test_each_page_and_file_opens_in_every_sum_and_names_stay_text(air, fleet, admin, kind):
    air.send(fleet[1], LOST)
    for by in ("", "vehicle", "group", "day", "month"):
        path = f"/reports?kind={kind}&first=2026-05-31&last=2026-06-10&by={by}"
        text = admin.get(path).text
        assert ('class="tiles"' in text, "<b>" in text, "<Ploughs>" in text) == (True, False, False)
        assert ("<rect" in text) == (kind != "logbook" or bool(by))  # a logbook is charted only in sums
        rows = list(csv.reader(b"".join(admin.get(f"{path}&format=csv")).decode().splitlines()))
        assert len(rows) - 1 == text.count("<tr><td") > 0
        assert b"".join(admin.get(f"{path}&format=xlsx"))[:2] == b"PK"


def test_a_new_column_moves_none_of_a_files_old_ones(fleet, admin):
    header = b"".join(admin.get(f"/reports?kind=inputs&{PERIOD}&format=csv")).decode("utf-8-sig").splitlines()[0]
    assert header == "Vehicle,Day,Input,On (h),Observed (h),Time zone,On (km)"


def test_a_row_leads_to_the_map_and_a_sum_to_its_vehicles(fleet, admin):
    def links(query):
        return [
            html.unescape(to) for to in re.findall(r'<td><a href="(.*?)"', admin.get(f"/reports?{PERIOD}&{query}").text)
        ]

    start = MIDNIGHT + 9 * HOUR
    assert links("kind=trips")[0] == f"/history?vehicles={fleet[1].pk}&from={start - 300}&to={start + 600}&at={start}"
    assert links(f"kind=daily&by=day&vehicle={fleet[0].pk}")[1].endswith(
        f"&from={MIDNIGHT}&to={MIDNIGHT + DAY}&at={MIDNIGHT}"
    )
    assert "first=2026-05-31&last=2026-05-31&kind=daily&by=vehicle" in links("kind=daily&by=month")[0]


def test_a_long_report_has_pages_and_its_totals_cover_them_all(fleet, admin, monkeypatch):
    monkeypatch.setattr(page, "ROWS_A_PAGE", 3)
    text = admin.get(f"/reports?kind=daily&{PERIOD}&page=2").text
    assert (text.count("<tr><td"), "Rows 4–4 of 4" in text, "<dd>21.00" in text) == (1, True, True)


@pytest.mark.parametrize(
    ("now", "name", "first", "last"),
    [
        ("2026-06-07T22:30Z", "last_week", "2026-06-01", "2026-06-07"),  # Monday has begun in Prague
        ("2026-06-07T21:30Z", "last_week", "2026-05-25", "2026-05-31"),
        ("2027-01-31T12:00Z", "last_month", "2026-12-01", "2026-12-31"),
        ("2028-03-01T12:00Z", "last_month", "2028-02-01", "2028-02-29"),
    ],
)
def test_named_periods(clock, now, name, first, last):
    clock.move_to(now)
    assert days.parameters(*presets.period(name)) == {"first": first, "last": last}


@pytest.mark.parametrize("zone", ["Europe/Prague", "Australia/Lord_Howe", "Asia/Kathmandu", "Africa/Monrovia"])
def test_a_files_quick_times_are_those_of_a_datetime(settings, zone):
    settings.TIME_ZONE = zone
    times = [at + 421 * n for at in (1_000, 1_775_310_000, 1_792_880_000) for n in range(60)]  # clocks change in these
    rows = csv.reader(b"".join(as_csv(["a", "b"], [(at, instant(at)) for at in times], [0])).decode().splitlines()[1:])
    assert [quick == slow for quick, slow in rows] == [True] * len(times)


def test_days_to_come_do_not_count_as_unused(air):
    truck = air.vehicle()
    for n in range(10):
        air.send(truck, *drive(MIDNIGHT + n * DAY + 6 * HOUR, 300, 1 + 10 * n, from_m=3000 * n))
    assert report("overview", [truck], JUNE_1, date(2026, 6, 30))[0][5] == 100


def test_a_recorders_late_copy_does_not_lower_radio_availability(air):
    truck, began = air.vehicle(), air.now
    for n in range(1, 31):
        air.clock.shift(10)
        air.send(truck, basic(north(150 * n), speed=54))
    air.clock.shift(600)
    air.send(truck, *[rec(n, began + 10 * n + 2, north(150 * n + 30), speed=54) for n in range(1, 30)])
    assert report("overview", [truck], date(2026, 6, 10))[0][-2] == 100


def test_a_stop_is_where_most_of_its_fixes_are_and_towing_makes_another(air):
    truck, start = air.vehicle(profile=InputProfile.objects.create(name="Wiring", ignition=0)), MIDNIGHT + 6 * HOUR
    air.zone(north(0), 60, "Yard")
    air.zone(north(6000), name="Pound")
    air.send(truck, rec(199, start - 1320, north(60)), *stand(start - 1260, 1200, 200), *drive(start, 600))
    air.send(truck, *stand(start + 660, 3 * HOUR, 300, at_m=6000))
    assert [(row[3], row[6]) for row in report("stops", [truck], JUNE_1)] == [(23, "Yard"), (1070, "Pound")]


@pytest.mark.parametrize(("last_kmh", "minutes"), [(12, [1369]), (36, [])])
def test_a_vehicle_that_goes_slowly_out_of_the_skys_sight_has_stopped_under_a_roof(air, last_kmh, minutes):
    truck, start = air.vehicle(), MIDNIGHT + HOUR
    air.send(truck, *drive(start, 600), rec(49, start + 660, north(6400), last_kmh))
    air.send(truck, *[rec(50 + n, start + 720 + 60 * n, None) for n in range(120)])
    assert [row[3] for row in report("stops", [truck], JUNE_1)] == minutes


def test_a_trip_of_five_days_is_whole(air):
    truck, start = air.vehicle(), air.now - 8 * DAY
    air.send(truck, *(rec(n, start + 600 * n, north(3000 * n), speed=18, flags=NO_RADIO) for n in range(721)))
    assert [round(row[6]) for row in report("trips", [truck], JUNE_1, date(2026, 6, 30))] == [2160]


def test_two_inputs_of_one_name_are_kept_apart(air):
    truck = air.vehicle(profile=InputProfile.objects.create(name="Wiring", names=["Door", "Door", *[""] * 7]))
    air.send(truck, *stand(MIDNIGHT, HOUR, inputs=1))
    assert [row[1:4] for row in report("inputs", [truck], JUNE_1, by="vehicle")] == [
        ("Door (DI0)", 1, 1),
        ("Door (DI1)", 0, 1),
    ]


def test_the_page_explains_an_empty_answer_and_survives_odd_questions(fleet, admin):
    def text(query):
        return admin.get(f"/reports?kind=trips&{PERIOD}&{query}").text

    assert "fewer pages" in text("page=2")
    assert "Not in that group" in text(f"group={fleet[0].group_id}&vehicle={fleet[1].pk}")
    assert "Select a valid choice" in text("vehicle=" + "9" * 30)
    assert (
        "group=%3CPloughs%3E"
        in re.search(r'href="/api/v1/reports[^"]*', text(f"sort=-&by=road&group={fleet[0].group_id}"))[0]
    )
    assert re.findall(r"\d+", re.search(r'class="ticks".*?</div>', text(f"vehicle={fleet[1].pk}"))[0]) == [
        "4",
        "2",
        "0",
    ]
