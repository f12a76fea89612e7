"""The demo, as a visitor with no internet sees it."""

import re

import pytest
from playwright.sync_api import expect

from gateway.simulator import highlands
from tests.harness.chromium import chromium
from tests.harness.waiting import until


@pytest.mark.usefixtures("routing")
def test_the_demo_has_streets_places_drive_times_and_treated_roads(site):
    site.serve("--demo")
    password = re.search(r"password (\S+)", until(lambda: "Log in" in site.log and site.log))[1]
    with chromium() as browser:
        page, problems, tiles = browser.new_page(viewport={"width": 1400, "height": 860}), [], []
        page.on("pageerror", lambda error: problems.append(error.stack))
        page.on("request", lambda request: request.url.startswith((site.url, "data:")) or problems.append(request.url))
        page.on("response", lambda response: "/maps/streets/" in response.url and tiles.append(response.status))
        page.goto(site.url)
        page.fill("#id_username", "demo")
        page.fill("#id_password", password)
        page.keyboard.press("Enter")
        expect(page.locator("#roadwork-legend")).to_contain_text("Treated", timeout=240_000)
        expect(page.locator(".leaflet-control-attribution")).to_have_text("Invented for the demo")
        assert (200 in tiles, page.locator(".map-notice").is_hidden()) == (True, True)

        page.fill("#search", "snez")
        page.locator("#places").get_by_role("button", name="Sněžné", exact=True).click()
        expect(page.locator("#destination")).to_contain_text("By drive time")
        expect(page.locator(".vehicle").first).to_contain_text(re.compile(r"\d min · "))
        with page.expect_response(lambda r: "/nearest" in r.url and "route=" in r.url) as answer:
            page.locator(".vehicle").nth(5).click()
        assert any(each["route"] for each in answer.value.json()["items"])
        expect(page.locator("#details-place")).to_contain_text(re.compile(r"\w{4}"))

        page.select_option("#untreated", label="Untreated in Nové Město na Moravě")
        expect(page.locator("#roadwork-legend")).to_contain_text("Untreated")
        on_the_road = highlands.road(highlands.CENTRE, highlands.BYSTRICE)[20]
        page.goto("{}/?search=nobody&view={},{},16".format(site.url, *on_the_road))
        expect(page.locator("#roadwork-legend")).to_contain_text("km")

        def click_opens_a_road():
            page.click("#map")
            return page.locator(".road-popup").count()

        until(click_opens_a_road, 240, every_s=1)  # On a busy machine, this road may be among the last to be matched.
        expect(page.locator(".road-popup")).to_contain_text(re.compile("road 19.*Plough"))

        page.locator(".road-popup a").click()
        expect(page.locator("#events")).to_contain_text(re.compile(r"Stop, \d+ min, \w"))
        with page.expect_response("**follow_roads=true*") as answer:
            page.check("#by-road")
        assert answer.value.json()["roads"]
        assert problems == []
