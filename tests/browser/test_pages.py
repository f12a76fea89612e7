import re

import pytest
from playwright.sync_api import expect

from tests.harness.datagrams import HERE, LOST, NO_RADIO, basic, north, rec, square
from tests.harness.site import ROOT, Site
from tests.harness.waiting import until
from tracking.web.admin.sections import SECTIONS

START = 1_772_542_800  # Tuesday 2026-03-03, 14:00 in Prague
AXE = ROOT / "node_modules/axe-core/axe.min.js"


@pytest.fixture(scope="module")
def site(tmp_path_factory, installed):
    """Vehicle 1 drives north for twenty minutes at 36 km/h, with DI1 on from 14:09 to 14:11."""
    site = Site.copy_of(installed, tmp_path_factory.mktemp("pages"))
    try:
        site.serve().api("/rules", {"name": "Door", "kind": "input", "input": 1})
        site.api("/zones", {"name": "Depot", "geometry": square(HERE, 500)})
        (_, address), (_, other) = site.vehicle("Plough", group="Ploughs"), site.vehicle("Bus")
        for n in range(121):
            site.send(
                address,
                rec(n, START + 10 * n, north(100 * n), 36, inputs=2 * (54 <= n < 66), flags=NO_RADIO * (n > 100)),
            )
        site.send(other, rec(1, START - 9000, north(-900)), rec(3), LOST)
        site.send(0xAB, basic())
        until(lambda: site.records() == 125)
        yield site
    finally:
        site.close()


def test_events_show_their_day_once_the_period_passes_midnight(site, visit):
    page = visit(site)
    for start, shown in [(START - 3600, "14:09:00"), (START - 20 * 3600, "2026-03-03 14:09:00")]:
        page.goto(f"{site.url}/history?vehicles=1&from={start}&to={START + 3600}")
        expect(page.locator("#events li:has-text('Door') time")).to_have_text(shown)


def test_where_was_it_on_tuesday_and_was_its_door_open(site, visit):
    page = visit(site)
    page.click(".vehicle:has-text('Plough')")
    page.locator("#details").get_by_role("link", name="History").click()
    page.wait_for_selector(".readout")
    page.fill("#at", "2026-03-03T14:10")
    expect(page.locator(".readout")).to_contain_text("49.61396, 16.07000")
    expect(page.locator(".readout .on")).to_have_text("DI1: On")
    expect(page.locator("#events")).to_contain_text("Trip, 12 km, 20 min")
    page.wait_for_url(f"**at={START + 600}**")
    page.reload()
    expect(page.locator("#clock")).to_have_text("2026-03-03 14:10:00")

    page.select_option("#pace", "300")
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#clock")).to_have_text("2026-03-03 14:20:00")
    expect(page.locator("#play")).to_have_text("Play")
    expect(page.locator(".readout .on")).to_have_count(0)
    page.get_by_role("button", name="14:09:00 Door").click()
    with page.expect_response("**/whereabouts*") as answer:
        page.check("#fleet")
    assert [each["name"] for each in answer.value.json()["items"]] == ["Plough", "Bus"]
    with page.expect_download() as download:
        page.get_by_role("link", name="GPX").click()
    assert download.value.path().read_text().count("<trkpt") == 121


def test_a_report_on_screen_on_paper_and_as_a_file(site, visit):
    page = visit(site, path="/reports")
    page.select_option("#id_kind", label="Trip log")
    page.select_option("#id_group", label="Ploughs")
    for field in ("#id_first", "#id_last"):
        page.fill(field, "2026-03-03")
    page.get_by_role("button", name="Show").click()
    expect(page.locator("tbody tr")).to_have_text(
        re.compile("Plough2026-03-03 14:00:002026-03-03 14:20:00Depot49.66792, 16.0700020 min12.0036")
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV").click()
    assert download.value.path().read_text().splitlines()[1].endswith(",Europe/Prague,Depot,,12.0,20.0,")
    page.emulate_media(media="print")
    expect(page.locator("#choices")).to_be_hidden()
    expect(page.get_by_text("Days and times are in Europe/Prague.")).to_be_visible()


def test_a_zone_and_a_region_are_drawn_and_a_base_is_placed(site, visit):
    page = visit(site, path="/admin/zones/add")
    page.wait_for_load_state("networkidle")
    page.fill("#id_name", "Drawn")
    page.get_by_title("Draw a polygon").click()
    box = page.locator("#map").bounding_box()
    for x, y in [(200, 200), (400, 200), (300, 400), (200, 200)]:
        page.mouse.move(box["x"] + x, box["y"] + y, steps=3)
        page.wait_for_timeout(300)  # Leaflet.draw ignores a click that follows another at once
        page.mouse.click(box["x"] + x, box["y"] + y)
    expect(page.locator("#id_geometry")).to_have_value(re.compile("Polygon"))
    page.get_by_role("button", name="Save").click()
    page.get_by_role("link", name="Drawn").click()
    [ring] = (drawn := site.items("/zones")[-1]["geometry"])["coordinates"]
    assert len(ring) == 4

    page.get_by_title("Move the corners").click()
    page.locator(".leaflet-editing-icon").first.drag_to(
        page.locator("#map"), target_position={"x": 150, "y": 150}, steps=5
    )
    page.get_by_role("button", name="Save").click()
    until(lambda: site.items("/zones")[-1]["geometry"] != drawn)

    page.goto(f"{site.url}/admin/vehicles/1/modem", wait_until="networkidle")
    page.get_by_title("Draw a rectangle").click()
    page.drag_and_drop("#map", "#map", source_position={"x": 150, "y": 150}, target_position={"x": 350, "y": 350})
    expect(page.locator("#sheet")).to_contain_text(re.compile(r"interestON\(W\)9\d{7}"))

    page.goto(f"{site.url}/admin/bases/{0x690F8101}", wait_until="networkidle")
    page.click("#map")
    page.get_by_role("button", name="Save").click()
    assert until(lambda: site.items("/bases")[0]["lat"]) == pytest.approx(49.6, abs=0.1)


def test_the_coverage_map_shows_dead_places(site, visit):
    page = visit(site, path="/network?first=2026-03-03&last=2026-03-03")
    expect(page.locator("#summary")).to_have_text(re.compile(r"With dead places: [1-9]"))
    page.fill("#to", "2026-03-03T00:00")
    expect(page.locator("#period-problem")).to_contain_text("must end after it starts")
    page.fill("#from", "2026-03-01T00:00")
    expect(page.locator("#summary")).to_contain_text("No measurements")


PAGES = [
    *(
        "/?vehicle=2",
        "/?wall",
        f"/history?vehicles=1&at={START}",
        "/alerts",
        "/reports",
        "/account",
        "/history/here?place=49.6,16.07&from=1772000000",
        "/login",
        "/nothing",
    ),
    *(
        "/network",
        "/network/bases",
        "/network/recorders",
        "/network/recorders/2",
        "/diagnostics?address=000000AB",
        "/api/v1/docs",
    ),
    *(
        f"/admin/{name}"
        for name in ("unmapped", "settings", "import", "import-zones", "street-map", "vehicles/1", "vehicles/1/modem")
    ),
    *(f"/admin/{name}" for name in ("vehicles", "rules", "audit", "deliveries", f"bases/{0x690F8101}")),
    *(f"/admin/{name}/add" for name, section in SECTIONS.items() if section.can_add),
]


@pytest.mark.parametrize(("scheme", "width", "language"), [("light", 1400, "en"), ("dark", 375, "cs")])
def test_every_page_is_accessible_and_fits(site, visit, scheme, width, language):
    if not AXE.exists():
        pytest.skip("needs axe-core: install npm and run `npm ci`")
    page = visit(site, color_scheme=scheme, viewport={"width": width, "height": 800}, locale=language)
    page.add_init_script(path=AXE)
    found = {}
    for path in PAGES:
        page.goto(site.url + path)
        page.wait_for_timeout(200)
        for ready in {"/?": "#alerts li", "/history?": ".readout", "/api": ".opblock"}.items():
            if path.startswith(ready[0]):
                page.wait_for_selector(ready[1])
        for other in (scheme, "dark" if scheme == "light" else "light") if path in PAGES[:5] else (scheme,):
            page.evaluate("theme => { document.documentElement.dataset.theme = theme }", other)
            violations = page.evaluate("axe.run({resultTypes: ['violations'], preload: false}).then(r => r.violations)")
            serious = [v for v in violations if v["impact"] in ("serious", "critical")]
            found |= {(path, other, v["id"]): v["nodes"][0]["html"] + v["nodes"][0]["failureSummary"] for v in serious}
        if page.evaluate("document.documentElement.scrollWidth") > width:
            found[path, "too wide"] = page.evaluate("document.documentElement.scrollWidth")
    assert not found, "\n".join(f"{where}: {what}" for where, what in found.items())
