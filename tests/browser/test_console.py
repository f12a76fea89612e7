import re
import signal

import pytest
from playwright.sync_api import expect

from tests.harness import map_files
from tests.harness.datagrams import HERE, LOST, basic, north
from tests.harness.site import ROOT
from tests.harness.waiting import until

NAME = '<img src=x onerror="x()"> Žďár'
BLUE, ORANGE = [29, 95, 168, 255], [240, 128, 0, 255]
VIEW = f"/?view={HERE[0]},{HERE[1]},14"


def colour_at(page, dx=0, dy=0, canvas="canvas.vehicles"):
    script = "(c, [dx, dy]) => [...c.getContext('2d').getImageData(c.width / 2 + dx, c.height / 2 + dy, 1, 1).data]"
    return page.locator(canvas).first.evaluate(script, [dx, dy])


def test_a_datagram_moves_the_marker_and_the_page_survives_a_restart(site, visit):
    _, address = site.serve().vehicle(NAME)
    page = visit(site, path=VIEW)
    outside = set()
    page.on("request", lambda request: outside.add(request.url.split("/")[2]))
    page.reload()
    expect(page.locator("#list")).to_contain_text("Never heard")
    expect(page.locator(".map-notice")).to_contain_text("No map tiles from tile.openstreetmap.org")

    site.send(address, basic(speed=63, azimuth=64, inputs=0b101))
    until(lambda: colour_at(page) == BLUE)
    page.click("#map")
    expect(page.locator("#details-name")).to_have_text(NAME)
    expect(page.locator("#details")).to_contain_text(
        re.compile(r"63 km/h.*49\.56000, 16\.07000.*90°.*600 m", re.DOTALL)
    )
    expect(page.locator("#lamps .on")).to_have_text(["DI0: On", "DI2: On"])

    site.send(address, LOST)
    expect(page.locator("#alerts")).to_contain_text(f"{NAME}: GPS lost")
    expect(page).to_have_title(re.compile(r"^\(1\) "))
    until(lambda: colour_at(page, 4, 5) == ORANGE)

    site.kill()
    expect(page.locator("#stale")).to_contain_text("NOT LIVE since")
    site.serve()
    site.send(address, basic(north(620), speed=20))
    expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#details-speed")).to_have_text("20 km/h")
    expect(page.locator("#alerts")).to_contain_text("Cleared")
    until(lambda: colour_at(page, 0, -100) == BLUE)

    site.server.send_signal(signal.SIGSTOP)  # the socket stays open, as behind a proxy
    expect(page.locator("#stale")).to_be_visible()
    site.server.send_signal(signal.SIGCONT)
    expect(page.locator("#stale")).to_be_hidden()
    assert outside == {f"127.0.0.1:{site.port}", "tile.openstreetmap.org"}

    page.context.new_page().goto(f"{site.url}/account")
    page.context.pages[1].get_by_role("button", name="Log out").click()
    expect(page.locator("#stale")).to_contain_text("logged out")


SPIES = """
window.told = []; window.tones = 0;
window.Notification = class { static permission = "granted"; constructor(title) { told.push(title); } };
window.OscillatorNode = class extends OscillatorNode { start(at) { tones++; super.start(at); } };
"""


def test_two_dispatchers_share_one_list(site, visit):
    site.serve().user("desk", "dispatcher")
    addresses = {name: site.vehicle(name)[1] for name in ("A", "B", "C", "D")}
    first, second = visit(site), visit(site, "desk")
    first.add_init_script(SPIES)
    first.reload()
    expect(first.locator("#live")).to_contain_text("Live")
    first.click("#search")
    for name in "ABC":
        site.send(addresses[name], basic(), LOST)
    expect(second.locator("#alerts > li")).to_have_count(3)
    until(lambda: first.evaluate("tones > 0 && told.length > 0"))

    card = second.locator("#alerts > li", has_text="A: GPS")
    card.get_by_role("button", name="Add a note").click()
    second.keyboard.type("rang the driver")
    card.get_by_role("button", name="Acknowledge").click()
    expect(first.locator("#alerts")).to_contain_text("✓ desk: rang the driver")
    site.send(addresses["A"], basic(speed=5))
    expect(first.locator("#alerts > li")).to_have_count(2)

    first.get_by_role("button", name="B: GPS lost").click()
    expect(first.locator("#details-name")).to_have_text("B")
    first.get_by_role("button", name="Shelve alerts").click()
    expect(second.locator("#alert-count")).to_have_text("1")
    first.get_by_role("button", name="Out of service").click()
    expect(first.locator("#details-about")).to_contain_text("Out of service")
    first.get_by_role("button", name="Acknowledge all but critical (1)").click()
    expect(second.locator("#alert-count")).to_be_hidden()
    second.reload()
    expect(second.locator("#alerts")).to_contain_text("✓ admin")


def test_a_large_fleet_by_keyboard_with_the_view_in_the_url(site, visit):
    (site.folder / "fleet.csv").write_text(
        "name,address\n" + "".join(f"Vůz {n},{0x7F000000 + n:X}\n" for n in range(10_000))
    )
    site.run("import_vehicles", "fleet.csv")
    page = visit(site.serve(), path=VIEW)
    expect(page.locator("#filters")).to_contain_text("All 10,000")
    assert page.locator(".vehicle").count() < 30
    for n in range(3):
        site.send(0x7F000000 + 9990 + n, basic(north(300 * (2 - n)), speed=50))
    site.send(0x7F000000 + 9991, LOST)
    site.send(0xAB, basic(north(-300)))

    page.keyboard.press("/")
    page.keyboard.type("vuz 9990")
    page.keyboard.press("Enter")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#details-name")).to_have_text("Vůz 9990")
    page.keyboard.press("Alt+l")
    until(lambda: colour_at(page) == BLUE and "follow=1" in page.url)
    page.reload()
    expect(page.locator("#details-name")).to_have_text("Vůz 9990")
    expect(page.locator("#follow")).to_have_attribute("aria-pressed", "true")
    page.keyboard.press("Escape")
    page.keyboard.press("Alt+a")
    page.keyboard.press("Enter")
    expect(page.locator("#alerts")).to_contain_text("✓ admin")

    page.goto(site.url + VIEW)
    page.get_by_role("button", name="Nearest to a place").click()
    page.click("#map")
    expect(page.locator(".vehicle .name").first).to_have_text("Vůz 9992")
    page.get_by_role("button", name="Unmapped 1").click()
    page.click(".vehicle")
    page.fill("#assign input", "Newcomer")
    page.keyboard.press("Enter")
    expect(page.locator("#details-name")).to_have_text("Newcomer")


def test_local_raster_and_vector_maps_need_no_outside_request(site, visit):
    if not (ROOT / "static/tracking/vendor/protomaps-leaflet.js").exists():
        pytest.skip("needs protomaps-leaflet: install npm, then delete .venv/installed")
    (folder := site.folder / "data/maps").mkdir()
    map_files.mbtiles(folder / "raster.mbtiles")
    map_files.pmtiles(folder / "vector.pmtiles", ["earth", "water"])
    admin = site.serve().log_in("admin")
    for name in ("raster.mbtiles", "vector.pmtiles"):
        admin.post(
            f"{site.url}/admin/layers/add", {"name": name, "kind": "file", "file": name, "max_zoom": 19, "position": 0}
        )
    page, hosts = visit(site, path="/account"), set()
    page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
    page.goto(f"{site.url}/?view=49,16,3")
    expect(page.locator("img.leaflet-tile-loaded").first).to_be_visible()
    page.hover(".leaflet-control-layers")
    page.get_by_label("vector.pmtiles").check()
    until(lambda: (colour := colour_at(page, canvas="canvas.leaflet-tile"))[2] > colour[0] + 30)
    assert hosts == {f"127.0.0.1:{site.port}"}
