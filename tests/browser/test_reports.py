"""Looking back, as a fleet manager does: reports, and who was at a place."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.harness.datagrams import north
from tests.harness.history import drive
from tests.harness.waiting import until

BUSY_BEFORE_CLICKS = (
    "addEventListener('click', () => { for (const end = Date.now() + 400; Date.now() < end; ); }, true)"
)


@pytest.fixture
def last_month(site):
    """Three vehicles each drove north from one place, at noon on the last day of last month."""
    first = datetime.now(ZoneInfo("Europe/Prague")).replace(day=1, hour=12, minute=0, second=0)
    start = int((first - timedelta(days=1)).timestamp())
    site.serve()
    for name, seconds in [("Žďár <i>1</i>", 600), ("Žďár 2", 1200), ("Van", 60), ("Caravan", 0)]:
        site.send(site.vehicle(name)[1], *drive(start, seconds))
    until(lambda: site.records() == 35)
    return site


def test_from_last_months_distance_to_the_map_and_to_who_else_was_there(last_month, visit):
    page = visit(last_month, path="/reports")
    page.get_by_role("combobox", name="Vehicles").fill("zdar")
    expect(page.locator("#found [role=option]")).to_have_count(2)
    page.keyboard.press("Enter")
    page.keyboard.press("ArrowDown")
    page.get_by_role("option", name="Žďár").click()
    page.select_option("#id_by", "vehicle")
    page.get_by_role("button", name="Last month").click()
    expect(page.locator(".tiles dd")).to_have_text(["18.00", "0.50", "2"])
    expect(page.locator(".ranked rect")).to_have_count(2)
    for order in (["Žďár 2", "Žďár <i>1</i>"], ["Žďár <i>1</i>", "Žďár 2"]):
        page.get_by_role("link", name="Distance (km)").click()
        expect(page.locator("tbody a")).to_have_text(order)
    page.get_by_role("button", name="Remove Žďár 2").click()
    page.get_by_role("combobox", name="Vehicles").fill("van")  # typed, and not chosen
    page.get_by_role("button", name="Show").click()
    page.get_by_role("button", name="Remove Van").click()
    page.get_by_role("button", name="Show").click()
    expect(page.locator("tbody a")).to_have_count(1)
    page.locator("tbody a").click()
    expect(page.locator("#events")).to_contain_text("Trip, 6 km")
    page.get_by_role("combobox", name="Add a vehicle").fill("VAN")
    page.keyboard.press("Enter")
    expect(page.locator(".readout")).to_have_count(2)

    page.goto("{}/history/here?view={},{},15".format(last_month.url, *north(900)))
    page.get_by_role("button", name="Last month").click()
    page.click("#map")
    expect(page.locator("#passes strong")).to_have_text(["Žďár <i>1</i>", "Žďár 2"])
    box = page.locator("#map").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.get_by_title("Draw a rectangle").click()
    page.evaluate(BUSY_BEFORE_CLICKS)  # on a slow computer too, letting go is no click on a place
    page.mouse.move(x - 50, y + 150)
    page.mouse.down()
    page.mouse.move(x + 50, y + 250, steps=4)
    page.mouse.up()
    expect(page.locator("#passes li")).to_have_count(3)
    page.get_by_title("Draw a polygon").click()
    for corner in [(x - 50, y + 150), (x + 50, y + 150), (x + 50, y + 250), (x - 50, y + 250)]:
        page.mouse.click(*corner)
    page.mouse.dblclick(x - 50, y + 150)
    expect(page.locator("#passes li")).to_have_count(3)
    page.wait_for_url("**area=**")
    page.reload()
    page.get_by_role("link", name="Van").first.click()
    expect(page.locator("#clock")).to_have_text(re.compile(r"12:00:\d\d"))
    expect(page.locator(".readout")).to_contain_text("Van")


def test_a_dispatcher_keeps_the_logbook_and_prints_it(last_month, visit):
    last_month.user("desk", "dispatcher")
    page = visit(last_month, "desk", "/reports?kind=logbook&vehicle=1")
    page.get_by_role("button", name="Last month").click()
    page.wait_for_url(re.compile("first="))
    purpose, private = page.get_by_role("textbox", name="Purpose"), page.get_by_role("checkbox", name="Private")
    purpose.fill('Salt <b>"run"</b>')
    purpose.blur()
    expect(purpose).to_have_class("saved")
    expect(page.locator("tbody")).to_contain_text(re.compile(r"49\.\d{5}"))
    page.emulate_media(media="print")
    expect(purpose).to_be_hidden()
    expect(page.get_by_text('Salt <b>"run"</b>')).to_be_visible()

    page.emulate_media(media="screen")
    page.once("dialog", lambda dialog: dialog.accept())
    private.click()
    expect(private).to_be_disabled()
    expect(page.locator("tbody")).not_to_contain_text(re.compile(r"49\.\d{5}"))
    expect(purpose).to_be_hidden()
    expect(page.locator("tbody")).not_to_contain_text("Salt")


def test_history_says_private_where_a_private_trip_is_hidden(site, visit):
    start = int(datetime.now(UTC).timestamp()) - 4 * 3600
    site.serve()
    van, address = site.vehicle("Van")
    records = [each for leg in range(3) for each in drive(start + 3600 * leg, 600, 100 * leg + 1, from_m=6000 * leg)]
    site.send(address, *records)
    until(lambda: site.records() == len(records))
    site.user("dana", "dispatcher")
    logbook = visit(site, "dana", "/reports?kind=logbook")
    logbook.on("dialog", lambda dialog: dialog.accept())
    logbook.get_by_label("Private").nth(1).click()
    expect(logbook.get_by_role("cell").filter(has_text=re.compile("^Private$"))).to_have_count(4)
    expect(logbook.get_by_label("Purpose").nth(1)).to_be_hidden()

    page = visit(site, "dana", f"/history?vehicles={van}&from={start}&to={start + 9000}&at={start + 3900}")
    expect(page.locator(".readout dd")).to_have_text(["Private", "Private", "–"])
    expect(page.locator("#events")).to_contain_text("Private, 1 h")
    expect(page.locator("#history-note")).to_contain_text("Part of this period is private")
