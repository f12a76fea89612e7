import pytest
from pmtiles.tile import Compression, TileType

from tests.harness import map_files
from tracking.models import BaseLayer
from tracking.web import maps
from tracking.web.map_files import folder


def add(admin, **fields):
    return admin.post("/admin/layers/add", {"name": "Map", "kind": "file", "max_zoom": 19, "position": 0} | fields)


@pytest.mark.parametrize("kind", ["mbtiles", "pmtiles"])
def test_a_raster_file_is_served_tile_by_tile(admin, kind):
    getattr(map_files, kind)(folder() / f"raster.{kind}")
    add(admin, file=f"raster.{kind}")
    tiles = f"/maps/{BaseLayer.objects.get().pk}"
    assert (admin.get(f"{tiles}/2/3/1").content, admin.get(f"{tiles}/2/3/1")["Content-Type"]) == (
        map_files.png(31),
        "image/png",
    )
    assert [admin.get(f"{tiles}/{tile}").status_code for tile in ("5/0/0", "1/9/9")] == [204, 204]
    assert admin.get("/")["Content-Security-Policy"].endswith("img-src 'self' data:")


def test_a_file_that_cannot_be_shown_says_why(admin, monkeypatch):
    (folder() / "broken.mbtiles").write_text("not a map, though long enough to look like one")
    map_files.pmtiles(folder() / "other.pmtiles", ["transportation"])
    map_files.pmtiles(folder() / "streets.pmtiles", ["earth", "water"])
    assert "cannot be read as a map" in add(admin, file="broken.mbtiles").text
    assert "Protomaps schema" in add(admin, file="other.pmtiles").text
    assert "Select a valid choice" in add(admin, file="../secret_key").text
    add(admin, file="streets.pmtiles")
    monkeypatch.setattr(maps, "_RENDERER", "missing.js")
    assert "Install npm" in admin.get("/").text


def test_only_the_chosen_servers_may_supply_images(admin):
    assert admin.get("/")["Content-Security-Policy"].endswith(" https://tile.openstreetmap.org")
    assert "must start with" in add(admin, kind="xyz", url="https://x; script-src */{z}/{x}/{y}").text
    add(admin, kind="wms", url="http://{s}.maps.example.org:8080/wms?key=1", wms_layers="roads")
    assert admin.get("/")["Content-Security-Policy"].endswith("data: http://*.maps.example.org:8080")


def test_uncompressed_directories_are_read_whatever_the_file_is_called(admin):
    map_files.pmtiles(path := folder() / "plain.mbtiles", least_zoom=2, attribution='<a href="x">&copy; ČÚZK</a>')
    map_files.rewrite(path, uncompressed=True)
    add(admin, file=path.name, attribution="Town")
    assert admin.get(f"/maps/{BaseLayer.objects.get().pk}/2/3/1").content == map_files.png(31)
    [layer] = maps.base_layers()
    assert (layer["min_zoom"], layer["attribution"]) == (2, "Town · © ČÚZK")


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"tile_type": TileType.MLT}, "It uses MapLibre Tiles (MLT)"),
        ({"internal_compression": Compression.ZSTD}, "It uses zstd"),
        ({"tile_data_length": 10**6}, "It is cut short"),
    ],
)
def test_a_file_that_would_show_nothing_is_refused(admin, change, told):
    map_files.pmtiles(path := folder() / "odd.pmtiles", ["earth"])
    map_files.rewrite(path, **change)
    assert (told in add(admin, file=path.name).text, BaseLayer.objects.count()) == (True, 0)
