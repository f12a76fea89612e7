"""A bad file or a kill changes nothing, and a running server takes a new map up."""

import gzip
import shutil

import pytest
from django.core.exceptions import ValidationError

from tests.harness import streets as town
from tests.harness.waiting import until
from tracking.places import folder, importing, loaded, search


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda data: data[:-20], "cut short"),
        (lambda data: data + b"\0\0", "cut short"),
        (lambda data: data[: data.rindex(b"OSMData") - 6], "no roads"),
        (lambda data: data[:-30] + bytes(30), "cannot be imported"),
        (lambda data: b"", "It is: empty"),
        (lambda data: b"<?xml version='1.0'?><osm version='0.6'></osm>", "no roads"),
        (lambda data: b"<!doctype html><html>Not found", "It is: HTML"),
        (gzip.compress, "It is: gzip"),
        (None, "No such file"),
    ],
)
def test_a_wrong_file_is_told_why_and_leaves_the_map(streets, tmp_path, spoil, why):
    if spoil:
        (tmp_path / "bad.pbf").write_bytes(spoil(town.write(tmp_path / "good.osm.pbf").read_bytes()))
    with pytest.raises(ValidationError, match=why):
        importing.import_map(tmp_path / "bad.pbf")
    assert (loaded.current(), list(folder.imported().glob("build-*"))) == (streets, [streets.path])
    assert why in importing.progress().error


@pytest.mark.parametrize("text", ["1,2,3", "16,49,15,50", "a,b,c,d", "0,0,1,91", "nan,0,1,1"])
def test_a_wrong_box_is_refused(text):
    with pytest.raises(ValidationError, match="west,south"):
        importing.parse_box(text)


def test_a_box_keeps_only_its_part(air, streets, tmp_path):
    (south, west), (north, east) = town.at(-700, -100), town.at(250, 100)
    with pytest.raises(ValidationError, match="no roads in that box"):
        importing.import_map(town.write(tmp_path / "town"), (1, 1, 2, 2))
    about = importing.import_map(tmp_path / "town", (west, south, east, north))
    assert (about.addresses, about.roads, about.box) == (3, 3, (west, south, east, north))
    assert search.search(loaded.current(), "za rekou", 5).found == []


def test_a_killed_import_changes_nothing_and_the_next_is_taken_up_by_a_running_server(site, imported_streets):
    maps = shutil.copytree(imported_streets, site.folder / "data/maps", dirs_exist_ok=True)
    town.write(maps / "new.osm.pbf", street="Nová")
    browser = site.serve().log_in("admin")

    def street():
        return site.api("/places/at?lat={}&lon={}".format(*town.at(100, 0)))["street"]

    importer = site.spawn("import_map", maps / "new.osm.pbf")
    while importer.poll() is None and len(list(maps.glob("imported/build-*"))) < 2:
        pass
    site.kill(importer)
    assert street() == "Nádražní"
    (progress := maps / "imported/progress.json").write_text(
        progress.read_text().replace('"began_at":1', '"began_at":')
    )
    assert "It was interrupted" in browser.get(f"{site.url}/admin/street-map").text

    assert "Select a valid choice" in browser.post(f"{site.url}/admin/street-map", {"file": "../secret_key"}).text
    assert "<progress" in browser.post(f"{site.url}/admin/street-map", {"file": "new.osm.pbf"}).text
    assert "Another map is being" in browser.post(f"{site.url}/admin/street-map", {"file": "new.osm.pbf"}).text
    until(lambda: street() == "Nová", 120)
    assert len(list(maps.glob("imported/build-*"))) == 2
