"""Choosing a period on each page that takes one."""

import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.harness.datagrams import north
from tests.harness.history import HOUR, drive
from tests.harness.waiting import until
from tracking.domain.night import Night

PRAGUE = ZoneInfo("Europe/Prague")


def wall(at):
    return f"{datetime.fromtimestamp(at, PRAGUE):%FT%H:%M}"


@pytest.fixture
def night(site):
    """A plough drove 6 km just before last night, and 6 km in it."""
    start, end = Night().last(datetime.now(PRAGUE).timestamp(), PRAGUE)
    site.serve()
    records = [*drive(start - HOUR, 600), *drive(start + 2 * HOUR, 600, 20, from_m=6000)]
    site.send(site.vehicle("Plough")[1], *records)
    until(lambda: site.records() == len(records))
    return start, end


def downloaded(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value


def test_last_night_is_one_period_on_every_page_and_in_every_files_name(site, night, visit):
    dates = "_".join(map(wall, night)).replace(":", "-")
    page = visit(site, path="/reports?kind=daily")
    page.get_by_role("button", name="Last night").click()
    expect(page.locator(".tiles dd").first).to_have_text("6.00")
    expect(page.get_by_label("Start time")).to_have_value("18:00")
    assert downloaded(page, page.get_by_role("button", name="XLSX")).suggested_filename == f"daily_{dates}.xlsx"
    page.get_by_label("Start time").fill("16:30")
    page.get_by_role("button", name="Show").click()
    expect(page.locator(".tiles dd").first).to_have_text("12.00")

    for path, control, name in [
        ("/history?vehicles=1", "GPX", f"Plough_{dates}.gpx"),
        ("/network", "Export GeoJSON", f"coverage_{dates}.geojson"),
        ("/history/here", None, None),
    ]:
        page.goto(site.url + path)
        page.get_by_role("button", name="Last night").click()
        expect(page.locator("#from")).to_have_value(wall(night[0]))
        expect(page.locator("#to")).to_have_value(wall(night[1]))
        if control:
            link = page.get_by_role("link", name=control)
            expect(link).to_have_attribute("href", re.compile(f"to={datetime.fromtimestamp(night[1], UTC):%FT%H}"))
            assert downloaded(page, link).suggested_filename == name


def test_a_to_before_its_from_is_an_error_until_it_is_put_right(site, night, visit):
    start, end = night
    page = visit(site)
    problem = page.locator("#period-problem")
    for path, results in [
        ("/history?vehicles=1", ".readout"),
        ("/history/here?place={},{}".format(*north(9000)), "#passes li"),
    ]:
        page.goto(f"{site.url}{path}&from={end}&to={start}")
        expect(problem).to_contain_text("must end after it starts")
        expect(page.locator("#to")).to_have_value(wall(start))
        page.goto(f"{site.url}{path}&from={wall(start)}&to={end}")
        expect(page.locator(results)).to_have_count(1)
        page.fill("#to", wall(start - HOUR))
        expect(problem).to_contain_text("must end after it starts")
        expect(page.locator(results)).to_have_count(0)
        page.fill("#to", wall(end))
        expect(page.locator(results)).to_have_count(1)
        expect(problem).to_be_hidden()


def test_a_czech_download_is_czech_to_its_last_row(site, night, visit):
    page = visit(site, path="/history?vehicles=1&from={}&to={}".format(*night), locale="cs")
    header, *_rows, last = downloaded(page, page.get_by_role("link", name="CSV")).path().read_text().splitlines()
    assert ("Čas;Šířka;Délka" in header, ";Plough;NEPRAVDA;" in last) == (True, True)
