"""The place search and the overlays' pop-ups, as a dispatcher uses them."""

import shutil

from playwright.sync_api import expect

from tests.harness.datagrams import square
from tests.harness.streets import at

VALVE = at(0, 300)


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def test_a_near_miss_is_never_chosen_unseen_and_a_valve_shows_its_attributes(site, visit, imported_streets):
    shutil.copytree(imported_streets, site.folder / "data/maps", dirs_exist_ok=True)
    features = [
        feature(square(VALVE, 400), name="District 3", pressure="4 bar"),
        feature({"type": "Point", "coordinates": VALVE[::-1]}, name="Valve 12", DN=150, note="<b>Turns left</b>"),
        feature({"type": "Point", "coordinates": at(0, 900)[::-1]}, name="Valve 13"),
    ]
    site.serve().api("/overlays", {"name": "Water", "geojson": {"type": "FeatureCollection", "features": features}})
    page = visit(site, path="/?view={},{},16".format(*VALVE))
    expect(page.locator(".leaflet-tooltip.place").first).to_be_visible()

    def enter(text):
        page.fill("#search", text)
        page.keyboard.press("Enter")

    for text, caution in [("valve", "Several places fit"), ("https://mapy.com/s/abc", "holds no position")]:
        enter(text)
        expect(page.locator("#places")).to_contain_text(caution)
    enter("Nádražní 4/123")
    expect(page.locator("#places")).to_contain_text("No exact match")
    expect(page.locator("#destination")).to_be_hidden()
    page.locator("#places").get_by_role("button", name="Nádražní 123/4").click()
    expect(page.locator("#destination-name")).to_have_text("Nádražní 123/4, Sněžné (closest match)")

    enter("valve 12")
    expect(page.locator("#destination-name")).to_have_text("Valve 12")
    page.click("#map")
    expect(page.locator(".overlay-popup")).to_contain_text("Valve 12Water")
    expect(page.locator(".overlay-popup dd")).to_have_text(["150", "<b>Turns left</b>"])
    box = page.locator("#map").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2 + 60, box["y"] + box["height"] / 2 + 60)
    expect(page.locator(".overlay-popup", has_text="District 3")).to_contain_text("4 bar")
    page.keyboard.press("Escape")
    expect(page.locator(".leaflet-popup, .leaflet-pan-anim")).to_have_count(0)  # A fading pop-up still takes clicks.
    label = page.locator(".leaflet-tooltip.place", has_text="Valve 12").bounding_box()
    page.mouse.click(label["x"] + 3, label["y"] + label["height"] - 3)
    expect(page.locator(".overlay-popup", has_text="Valve 12")).to_be_visible()

    for path in ("/history", "/history/here", "/network"):
        page.goto("{}{}?view={},{},16".format(site.url, path, *VALVE))
        expect(page.locator(".leaflet-tooltip.place").first).to_be_visible()
        page.click("#map")
        expect(page.locator(".overlay-popup")).to_contain_text("Turns left")
