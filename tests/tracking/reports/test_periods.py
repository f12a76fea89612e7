"""Periods with times of day: their names, their links, their files' names, and those that are back to front."""

import html
import re
from datetime import date, datetime

import pytest

from tests.harness.datagrams import LOST
from tests.harness.history import HOUR, drive
from tracking.models import Activity, Site
from tracking.reports import days, presets
from tracking.web.api import api

NIGHT = "from=2026-06-08T18:00%2B02:00&to=2026-06-09T06:00%2B02:00"
TYPED_NIGHT = "first=2026-06-08&first_time=18:00&last=2026-06-09&last_time=06:00"


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


EVENING = at("2026-06-08T18:00+02:00")


@pytest.fixture
def plough(air):
    """It drives 6 km at 17:00, at 20:00, at 04:00 and at 07:00."""
    plough = air.vehicle("Plough 1", period_s=60)
    for n, hours in enumerate((-1, 2, 10, 13)):
        air.send(plough, *drive(EVENING + hours * HOUR, 600, 1 + 20 * n, from_m=6000 * n))
    return plough


def links(text, pattern='<td><a href="(.*?)"'):
    return [html.unescape(to) for to in re.findall(pattern, text)]


@pytest.mark.parametrize(
    ("now", "name", "start", "end"),
    [
        ("2026-06-10T09:00+02:00", "last_night", "2026-06-09T18:00+02:00", "2026-06-10T06:00+02:00"),
        ("2026-06-10T06:00+02:00", "last_night", "2026-06-09T18:00+02:00", "2026-06-10T06:00+02:00"),
        ("2026-06-10T23:00+02:00", "last_night", "2026-06-09T18:00+02:00", "2026-06-10T06:00+02:00"),
        ("2026-06-11T03:00+02:00", "last_night", "2026-06-09T18:00+02:00", "2026-06-10T06:00+02:00"),
        ("2026-06-11T03:00+02:00", "tonight", "2026-06-10T18:00+02:00", "2026-06-11T06:00+02:00"),
        ("2026-10-25T08:00+01:00", "last_night", "2026-10-24T18:00+02:00", "2026-10-25T06:00+01:00"),
        ("2027-03-28T08:00+02:00", "last_night", "2027-03-27T18:00+01:00", "2027-03-28T06:00+02:00"),
        ("2026-10-25T08:14:30+01:00", "last_24_hours", "2026-10-24T09:15+02:00", "2026-10-25T08:15+01:00"),
    ],
)
def test_named_periods_with_times(db, clock, now, name, start, end):
    clock.move_to(datetime.fromisoformat(now), tick=False)
    assert presets.period(name) == (at(start), at(end))


def test_a_site_has_its_own_night_and_offers_tonight_only_within_it(air, admin):
    assert "Tonight" not in admin.get("/history").text
    admin.patch("/api/v1/settings", {"night_from_hour": 11, "night_to_hour": 4}, "application/json")
    night = admin.get("/api/v1/periods/last_night").json()
    assert night == {"from": "2026-06-09T09:00:00Z", "to": "2026-06-10T02:00:00Z"}
    assert "Tonight" in admin.get("/history").text
    Site.objects.update(night_from_hour=0)
    assert days.in_words(*presets.period("last_night")) == "2026-06-10 00:00 – 2026-06-10 04:00"
    assert "last_night" in admin.get("/api/v1/periods/never").json()["detail"]


def test_only_the_first_and_last_edge_are_not_midnights():
    period = days.Days.between(EVENING, EVENING + 36 * HOUR)
    assert [(day.day, (end - start) // HOUR) for day, start, end in period] == [(8, 6), (9, 24), (10, 6)]
    assert days.Days.between(EVENING, EVENING + 6 * HOUR).dates == [date(2026, 6, 8)]
    assert [period.hours_of(day) for day in period.dates] == ["18:00–24:00", "", "00:00–06:00"]


def test_the_api_the_page_and_the_file_give_the_night_alone(plough, admin):
    items = admin.get(f"/api/v1/reports/daily?{NIGHT}").json()["items"]
    assert [(item["day"], item["distance_km"]) for item in items] == [("2026-06-08", 6), ("2026-06-09", 6)]
    for query in (NIGHT, TYPED_NIGHT, f"from={EVENING}&to=2026-06-09T06:00", NIGHT.replace("%2B", "+")):
        text = admin.get(f"/reports?kind=daily&{query}").text
        assert ("2026-06-08 18:00 – 2026-06-09 06:00" in text, "<dd>12.00" in text) == (True, True)
        response = admin.get(f"/reports?kind=trips&{query}&format=csv")
        assert len(b"".join(response).splitlines()) == 3
        assert 'filename="trips_2026-06-08T18-00_2026-06-09T06-00.csv"' in response["Content-Disposition"]


def test_every_link_keeps_the_times(air, plough, admin):
    air.vehicle("Van")
    text = admin.get(f"/reports?kind=daily&by=day&{TYPED_NIGHT}").text
    first_day, _second = links(text)
    assert "2026-06-08 18:00 – 2026-06-09 00:00" in admin.get(first_day).text
    assert links(admin.get(first_day).text)[0].endswith(f"&from={EVENING}&to={EVENING + 6 * HOUR}&at={EVENING}")
    [as_json] = links(text, 'href="(/api/v1/reports.*?)"')
    assert admin.get(as_json).json()["totals"][0]["distance_km"] == 12
    sorting = links(admin.get("/reports?kind=daily&period=last_24_hours").text, '<th .*?><a href="(.*?)"')[0]
    following = admin.get("/api/v1/reports/daily?period=last_24_hours&limit=1").json()["next"]
    for link in (sorting, following):
        assert ("period=" in link, "from=2026-06-09T12" in link, admin.get(link).status_code) == (False, True, 200)


def test_an_instant_in_the_repeated_hour_holds_until_its_field_is_changed(admin):
    def start(query):
        return admin.get(f"/reports?from=2025-10-26T02:30:15%2B01:00&last=2025-10-26&{query}").context["form"].start

    assert start("first=2025-10-26&first_time=02:30") == at("2025-10-26T02:30:15+01:00")
    assert start("first=2025-10-26&first_time=02:31") == at("2025-10-26T02:31+02:00")


def test_the_alert_history_takes_times_of_day(air, admin):
    air.send(air.vehicle(), LOST)
    queries = ["first=2026-06-10&first_time=11:00", "last=2026-06-10&last_time=11:00", "period=last_night", ""]
    assert [len(admin.get(f"/alerts?{query}").context["rows"]) for query in queries] == [1, 0, 0, 1]


@pytest.mark.parametrize("page", ["/reports?kind=daily&", "/alerts?"])
@pytest.mark.parametrize(
    ("query", "why"),
    [
        ("first=2026-06-09&last=2026-06-08", "From is 2026-06-09 and To is 2026-06-08"),
        ("first=2026-06-09&first_time=18:00&last=2026-06-09&last_time=06:00", "To is 2026-06-09 06:00"),
        ("from=2026-06-09T18:00Z&to=2026-06-09T18:00Z", "must end after it starts"),
        ("from=evening", "from: Enter a valid"),
        ("from=99999999999999", "from: Enter a valid"),
        ("period=last_year", "no period named"),
        ("first=2026-03-29&first_time=02:30", "may not exist"),
        ("first=2026-06-09&first_time=25:00", "Enter a valid time"),
        ("first_time=18:00", "required|needs its date"),
    ],
)
def test_a_page_says_what_is_wrong_with_a_period_and_gives_no_file(admin, page, query, why):
    response = admin.get(f"{page}{query}&format=csv")
    assert (response.streaming, bool(re.search(why, response.text))) == (False, True)
    assert 'class="empty"' not in response.text


def test_every_route_that_takes_a_period_refuses_one_that_is_back_to_front(air, admin):
    vehicle = air.vehicle()
    Activity.objects.create(pk=vehicle.pk, name="Salt", input=0)
    paths = [
        path
        for path, methods in api.get_openapi_schema(path_prefix="/api/v1/")["paths"].items()
        if any(each["name"] == "from" for each in methods.get("get", {}).get("parameters", ()))
    ]
    assert len(paths) >= 9
    for path in paths:
        url = path.format(id=vehicle.pk, kind="daily")
        answer = admin.get(f"{url}?from=2026-06-09T18:00Z&to=2026-06-09T06:00Z&lat=49&lon=16")
        assert (path, answer.status_code, answer.json()["detail"]) == (path, 422, "The period ends before it starts.")


@pytest.mark.parametrize("query", [f"{NIGHT}&first=2026-06-08", f"{NIGHT}&period=today", "from=2001-01-01T00:00Z"])
def test_the_api_refuses_two_periods_at_once_and_one_too_long(admin, query):
    assert admin.get(f"/api/v1/reports/daily?{query}").status_code == 422


@pytest.mark.parametrize(
    ("path", "name"),
    [
        (f"/api/v1/vehicles/ID/export?{NIGHT}&format=gpx", "Plough_1_2026-06-08T18-00_2026-06-09T06-00.gpx"),
        (
            "/api/v1/vehicles/ID/export?from=2026-06-07T22:00Z&to=2026-06-09T22:00Z",
            "Plough_1_2026-06-08_2026-06-09.csv",
        ),
        ("/api/v1/vehicles/ID/export", "Plough_1_until_2026-06-10.csv"),
        ("/alerts?first=2026-06-01&format=xlsx", "alerts_2026-06-01_2026-06-10.xlsx"),
        ("/alerts?period=last_night&format=csv-local", "alerts_2026-06-09T18-00_2026-06-10T06-00.csv"),
        ("/reports?kind=daily&period=last_month&format=xlsx", "daily_2026-05-01_2026-05-31.xlsx"),
        (f"/api/v1/coverage?{NIGHT}", "coverage_2026-06-08T18-00_2026-06-09T06-00.geojson"),
    ],
)
def test_a_files_name_has_its_period(air, admin, path, name):
    response = admin.get(path.replace("ID", str(air.vehicle("Plough 1").pk)))
    assert response["Content-Disposition"].endswith(f'filename="{name}"')
