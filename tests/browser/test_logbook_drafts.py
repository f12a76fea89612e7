"""A purpose that is being typed in the logbook is never lost."""

import time

import pytest
from playwright.sync_api import expect

from tests.harness.chromium import log_in
from tests.harness.history import HOUR, drive
from tests.harness.waiting import until

LOGBOOK = "/reports?kind=logbook"
NOTE = "**/trips/note"


@pytest.fixture
def page(site, visit):
    """A dispatcher's logbook, with three trips of one van."""
    start = int(time.time()) - 4 * HOUR
    site.serve()
    records = [each for leg in range(3) for each in drive(start + HOUR * leg, 600, 100 * leg + 1, from_m=6000 * leg)]
    site.send(site.vehicle("Van")[1], *records)
    until(lambda: site.records() == len(records))
    site.user("dana", "dispatcher")
    page = visit(site, "dana", LOGBOOK)
    page.on("dialog", lambda dialog: dialog.accept())
    return page


def purpose(page, row):
    return page.locator("tbody [name=purpose]").nth(row)


def stored(site):
    return [trip["purpose"] for trip in site.items("/vehicles/1/trips")]


def test_a_draft_outlasts_a_failed_save_a_reload_and_leaving_the_page(site, page):
    page.route(NOTE, lambda route: route.abort())
    purpose(page, 0).fill("Salt <b>run</b>")
    purpose(page, 1).fill("Half typ")
    expect(page.locator(".unsaved-note:visible")).to_contain_text("Not saved. The server cannot be reached.")
    page.reload()
    page.goto(site.url + "/alerts")
    page.go_back()
    expect(purpose(page, 0)).to_have_value("Salt <b>run</b>")
    expect(purpose(page, 1)).to_have_value("Half typ")
    expect(page.locator("input.unsaved")).to_have_count(2)

    page.unroute(NOTE)
    page.get_by_role("button", name="Discard").nth(1).click()
    page.get_by_role("button", name="Save").click()
    expect(purpose(page, 0)).to_have_class("saved")
    assert (stored(site), page.evaluate("localStorage.length")) == (["Salt <b>run</b>", "", ""], 0)


def test_typing_goes_on_through_the_reload_that_follows_private(site, page):
    held = []
    page.route(NOTE, lambda route: held.append(route), times=1)
    page.get_by_label("Private").nth(0).click()
    purpose(page, 2).press_sequentially("To the dep")
    with page.expect_event("load"):
        held[0].continue_()
    expect(page.get_by_label("Private").nth(0)).to_be_disabled()
    expect(purpose(page, 2)).to_be_focused()
    page.keyboard.type("ot\n")
    expect(purpose(page, 2)).to_have_class("saved")
    assert stored(site)[2] == "To the depot"


def test_a_purpose_that_failed_is_saved_with_its_private_mark(site, page):
    page.route(NOTE, lambda route: route.fulfill(status=503, json={"detail": "No database."}), times=1)
    purpose(page, 0).fill("Dentist")
    page.get_by_label("Private").nth(0).click()
    expect(page.get_by_label("Private").nth(0)).to_be_disabled()
    assert (stored(site)[0], page.evaluate("localStorage.length")) == ("Dentist", 0)


def test_a_draft_waits_for_its_own_user_after_the_login_has_expired(site, page):
    page.context.clear_cookies()
    purpose(page, 1).fill("Dana's errand")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Log in again. The text").click()
    log_in(page, site, "admin", LOGBOOK)
    page.wait_for_load_state()
    expect(purpose(page, 1)).to_have_value("")
    expect(page.locator("#other-drafts")).to_be_hidden()

    page.get_by_role("button", name="Log out").click()
    log_in(page, site, "dana", f"{LOGBOOK}&first=2020-01-01&last=2020-01-01")
    expect(page.locator("#other-drafts input")).to_have_value("Dana's errand")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#other-drafts")).to_be_hidden()
    assert stored(site) == ["", "Dana's errand", ""]


def test_a_browser_that_cannot_store_a_draft_asks_before_leaving(site, page):
    page.evaluate("() => { Storage.prototype.setItem = () => { throw new Error('full'); }; }")
    page.route(NOTE, lambda route: route.abort())
    purpose(page, 0).click()
    page.keyboard.type("Salt")
    with page.expect_event("dialog") as asked:
        page.reload()
    assert asked.value.type == "beforeunload"
