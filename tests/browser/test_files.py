"""Importing files, drawing a circle, and a base map's least zoom."""

import json
import re

import pytest
from playwright.sync_api import expect
from shapely.geometry import shape

from tests.harness import map_files
from tests.harness.datagrams import HERE, north, square
from tests.harness.waiting import until
from tracking.domain.geometry import distance_m


def choose(page, name, text):
    page.set_input_files("#id_file", {"name": name, "mimeType": "text/plain", "buffer": text.encode()})


def test_a_list_with_its_own_headings_is_mapped_and_imported(site, visit):
    page = visit(site.serve(), path="/admin/import")
    choose(page, "fleet.csv", "Vozidlo;Adresa MORSE\nPluh;690F8011")
    expect(page.get_by_label("Adresa MORSE")).to_be_visible()
    page.wait_for_load_state()
    page.get_by_label("Adresa MORSE").select_option("address")
    page.get_by_role("button", name="Import").click()
    assert until(lambda: site.items("/vehicles"))[0]["address"] == "690F8011"


def test_zones_and_overlays_are_shown_before_they_are_saved(site, visit):
    file = json.dumps({"type": "Feature", "properties": {"name": "<b>Depo"}, "geometry": square(north(900), 300)})
    page = visit(site.serve(), path="/admin/import-zones")
    choose(page, "map.json", file)
    expect(page.locator(".leaflet-tooltip")).to_have_text("<b>Depo")
    assert site.items("/zones") == []
    page.get_by_role("button", name="Import").click()
    expect(page.get_by_role("link", name="<b>Depo")).to_be_visible()

    page.goto(f"{site.url}/admin/overlays/add")
    choose(page, "Depots.json", file)
    expect(page.locator(".leaflet-tooltip")).to_have_text("<b>Depo")
    assert site.items("/overlays") == []
    page.get_by_role("button", name="Save").click()
    assert until(lambda: site.items("/overlays"))[0]["name"] == "Depots"


def test_a_circle_is_drawn_and_is_round_on_the_ground(site, visit):
    site.serve().api("/zones", {"name": "Depot", "geometry": square(HERE, 500)})
    page = visit(site, path="/admin/zones/add")
    page.wait_for_load_state("networkidle")
    page.fill("#id_name", "Round")
    page.get_by_title("Draw a circle").click()
    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 300)
    page.mouse.down()
    page.mouse.move(box["x"] + 400, box["y"] + 300, steps=4)
    page.mouse.up()
    expect(page.locator("#id_geometry")).to_have_value(re.compile("Polygon"))
    page.get_by_role("button", name="Save").click()
    drawn = shape(until(lambda: site.items("/zones")[1:])[0]["geometry"])
    radii = [distance_m(drawn.centroid.y, drawn.centroid.x, lat, lon) for lon, lat in drawn.exterior.coords]
    assert (min(radii) > 50, max(radii)) == (True, pytest.approx(min(radii), rel=0.01))


def test_a_base_maps_least_zoom_and_attribution_are_honoured(site, visit, monkeypatch):
    monkeypatch.setattr(map_files, "TILES", [(map_files.zxy_to_tileid(8, 139, 87), 8, 0, 0)])
    (folder := site.folder / "data/maps").mkdir(exist_ok=True)
    map_files.pmtiles(folder / "town.pmtiles", attribution="<i>Town hall</i>")
    admin = site.serve().log_in("admin")
    admin.post(
        f"{site.url}/admin/layers/add",
        {"name": "T", "kind": "file", "file": "town.pmtiles", "max_zoom": 19, "position": 0},
    )
    page = visit(site, path="/?view=49.56,16.07,5")
    expect(page.locator(".map-notice")).to_have_text("Zoom in to see the base map.")
    page.get_by_title("Zoom in").click()
    expect(page.locator(".map-notice")).to_be_hidden()
    expect(page.locator("img.leaflet-tile-loaded[src$='/8/139/87']")).to_be_visible()
    expect(page.locator(".leaflet-control-attribution")).to_have_text("Town hall")
