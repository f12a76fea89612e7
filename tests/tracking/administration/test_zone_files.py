"""Zones and overlays from the files of map programs."""

import json
import sqlite3
from contextlib import closing
from xml.sax.saxutils import escape

import numpy as np
import pyogrio
import pytest
import shapely
from django.core.files.uploadedfile import SimpleUploadedFile
from shapely.geometry import mapping, shape

from tests.harness.datagrams import HERE, north, square
from tests.harness.workbooks import zipped
from tracking.files import gis_shapes
from tracking.models import Overlay, Zone

NAME = "Depo Žďár"
DEGREES = [[16.07, 49.56], [16.08, 49.56], [16.08, 49.57], [16.07, 49.56]]
# The same corners in S-JTSK, as a grid and as angles.
GRID = [[-632478.94, -1116088.77], [-631760.29, -1116171.60], [-631633.02, -1115066.80], [-632478.94, -1116088.77]]
ANGLES = [[16.0712824, 49.560666], [16.0812838, 49.5606657], [16.0812846, 49.5706669], [16.0712824, 49.560666]]


def geojson(*features, crs=None):
    listed = [{"type": "Feature", "properties": {"name": name}, "geometry": geometry} for name, geometry in features]
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    return json.dumps({"type": "FeatureCollection", "features": listed} | named).encode()


def polygon(ring):
    return {"type": "Polygon", "coordinates": [ring]}


def kml(more=""):
    ring = f"<LinearRing><coordinates>{' '.join(f'{x},{y},0' for x, y in DEGREES)}</coordinates></LinearRing>"
    mark = f"<Placemark><name>{NAME}</name><Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon></Placemark>"
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{mark}{more}</Folder></kml>'.encode()


def gpx(*segments):
    points = ["".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in each) for each in segments or [DEGREES]]
    return f"<gpx><trk><name>{NAME}</name><trkseg>{'</trkseg><trkseg>'.join(points)}</trkseg></trk></gpx>".encode()


def by_gdal(path, **options):
    geometries, names = np.array([shapely.Polygon(GRID).wkb], object), np.array([NAME], object)
    pyogrio.raw.write(path, geometries, [names], ["Název"], geometry_type="Polygon", crs="EPSG:5514", **options)
    return path.read_bytes()


def shapefile(folder, without=(), more=(), **options):
    by_gdal(folder / "z.shp", **options)
    parts = [each for each in folder.glob("z.*") if each.suffix not in without]
    return zipped({f"export/{each.name.upper()}": each.read_bytes() for each in parts} | dict(more))


def upload(admin, data, path="/admin/import-zones", **fields):
    """Under a name that says nothing of its format."""
    return admin.post(path, {"file": SimpleUploadedFile("map.dat", data), **fields}, follow=True)


FILES = {
    "geojson in 5514": lambda _: geojson((NAME, polygon(GRID)), crs="urn:ogc:def:crs:EPSG::5514"),
    "geojson in 102067": lambda _: geojson((NAME, polygon(GRID)), crs="EPSG:102067"),
    "geojson in 4156": lambda _: geojson((NAME, polygon(ANGLES)), crs="http://www.opengis.net/def/crs/EPSG/0/4156"),
    "geojson in CRS84": lambda _: geojson((NAME, polygon(DEGREES)), crs="urn:ogc:def:crs:OGC:1.3:CRS84"),
    "kml": lambda _: kml(),
    "kml in a code page": lambda _: b'<?xml version="1.0" encoding="windows-1250"?>' + kml().decode().encode("cp1250"),
    "kmz": lambda _: zipped({"doc.kml": kml(), "files/icon.png": b""}),
    "gpx": lambda _: gpx(),
    "gpx with a pause": lambda _: gpx(DEGREES[:2], DEGREES[1:]),
    "gpx that crosses its start": lambda _: gpx([[16.06999, 49.56], *DEGREES[1:3], [16.06999, 49.55999]]),
    "kml with an undeclared prefix": lambda _: kml().replace(b"<Folder>", b'<Folder xsi:schemaLocation="x">'),
    "kml from GDAL": lambda folder: by_gdal(folder / "z.kml", driver="KML"),
    "shapefile": shapefile,
    "shapefile in DOS": lambda folder: shapefile(folder, [".cpg"], {"export/z.cpg": "OEM 852"}, encoding="cp852"),
    "shapefile with no code page": lambda folder: shapefile(folder, [".cpg"], encoding="cp1250"),
    "geopackage": lambda folder: by_gdal(folder / "z.gpkg"),
}


def with_attributes(path, material="šedá litina", **options):
    columns = [np.array([NAME] * 2, object), np.array([material, None], object), np.array([150, np.nan])]
    points = np.array([shapely.Point(DEGREES[0]).wkb] * 2, object)
    pyogrio.raw.write(
        path, points, columns, ["name", "Materiál", "DN"], geometry_type="Point", crs="EPSG:4326", **options
    )
    if path.suffix != ".shp":
        return path.read_bytes()
    return zipped({each.name: each.read_bytes().replace(b"@@", b"\xff\xfe") for each in path.parent.glob("z.*")})


def kml_with_attributes():
    """Older versions of GDAL do not write every field to KML as an attribute, so this file is written here."""
    point = "<Point><coordinates>{},{}</coordinates></Point>".format(*DEGREES[0])
    fields = '<SimpleData name="Materiál">šedá litina</SimpleData><SimpleData name="DN">150</SimpleData>'
    data = f'<ExtendedData><SchemaData schemaUrl="#z">{fields}</SchemaData></ExtendedData>'
    marks = "".join(f"<Placemark><name>{escape(NAME)}</name>{own}{point}</Placemark>" for own in (data, ""))
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'.encode()


@pytest.mark.parametrize("name", ["z.shp", "z.gpkg", "z.kml", "z.geojson"])
def test_an_overlay_keeps_its_attributes(admin, tmp_path, name):
    content = kml_with_attributes() if name == "z.kml" else with_attributes(tmp_path / name)
    upload(admin, content, "/admin/overlays/add", name="Valves")
    full, empty = (each["properties"] for each in Overlay.objects.get().geojson["features"])
    assert (full["name"], full["Materiál"], float(full["DN"])) == (NAME, "šedá litina", 150)
    assert {"Materiál", "DN"}.isdisjoint(empty)


def test_a_damaged_attribute_spoils_neither_the_file_nor_its_names(admin, tmp_path):
    upload(admin, with_attributes(tmp_path / "z.shp", "lit@@"), "/admin/overlays/add", name="Valves")
    assert Overlay.objects.get().geojson["features"][0]["properties"] == {
        "name": NAME,
        "Materiál": "lit��",
        "DN": "150",
    }


def test_descriptions_are_kept_as_text(admin):
    table = "<table><tr><td>DN</td>\n<td>150</td></tr><tr><td>A &amp; B</td></tr></table>"
    described = kml().replace(b"</name>", f"</name><description><![CDATA[{table}]]></description>".encode())
    upload(admin, described, "/admin/overlays/add", name="A")
    upload(admin, gpx().replace(b"</name>", b"</name><desc>Key at the gate</desc>"), "/admin/overlays/add", name="B")
    assert [each.geojson["features"][0]["properties"] for each in Overlay.objects.all()] == [
        {"name": NAME, "description": "DN 150\nA & B"},
        {"name": NAME, "desc": "Key at the gate"},
    ]


@pytest.mark.parametrize("form", FILES)
def test_a_zone_and_an_overlay_land_where_they_were_drawn(admin, tmp_path, form):
    upload(admin, data := FILES[form](tmp_path))
    upload(admin, data, "/admin/overlays/add", name="Depots")
    zone, [drawn] = Zone.objects.get(), Overlay.objects.get().geojson["features"]
    assert (zone.name, drawn["properties"]["name"]) == (NAME, NAME)
    for geometry in (zone.geometry, drawn["geometry"]):
        assert shape(geometry).bounds == pytest.approx((16.07, 49.56, 16.08, 49.57), abs=2e-5)


def test_a_file_that_does_not_give_its_system_is_told_one(admin, tmp_path):
    data = shapefile(tmp_path, [".prj"])
    assert "look like S-JTSK. Give the coordinate system 5514." in upload(admin, data).text
    assert "far outside the area of" in upload(admin, data, epsg=32633).text
    assert "Its coordinates are degrees" in upload(admin, kml(), epsg=32633).text
    upload(admin, data, epsg=5514)
    assert shape(Zone.objects.get().geometry).bounds[0] == pytest.approx(16.07, abs=2e-5)


def test_pasted_and_posted_geometry_is_converted_too(admin):
    geometry = polygon(ANGLES) | {"crs": {"type": "name", "properties": {"name": "EPSG:4156"}}}
    admin.post("/admin/zones/add", {"name": "Pasted", "geometry": json.dumps(geometry)})
    admin.post("/api/v1/zones", {"name": "Posted", "geometry": geometry}, "application/json")
    assert [round(shape(zone.geometry).bounds[0], 4) for zone in Zone.objects.all()] == [16.07, 16.07]


def test_the_preview_says_what_becomes_of_each_shape_and_saves_nothing(air, admin):
    air.zone(HERE, 100, "Same"), air.zone(HERE, 200, "Moved"), air.zone(HERE, 300, "map 1")
    far = [square(north(1000 * n), 100) for n in range(1, 5)]
    point = {"type": "Point", "coordinates": [16, 49]}
    named = [("Same", square(HERE, 100)), ("Moved", far[0]), ("map 1", far[1]), ("map 1", far[2])]
    data = geojson(*named, ("Untitled Polygon", far[3]), ("Gate", point), ("Empty", None))
    page = upload(admin, data, preview="")
    assert sorted((step.action, step.name) for step, _label in page.context["steps"]) == [
        *(("new", "map 1 2"), ("new", "map 1 3"), ("new", "map 2"), ("redrawn", "Moved")),
        *(("skipped", "Empty"), ("skipped", "Gate"), ("unchanged", "Same")),
    ]
    assert Zone.objects.count() == 3
    kept = {"kept": page.context["form"].kept, "kept_name": "map.dat"}
    told = admin.post("/admin/import-zones", kept, follow=True).text
    assert "New: 3 · Redrawn: 1 · Unchanged: 1 · Skipped: 2" in told
    assert "Feature 6: It is neither a polygon nor one closed line. (Gate)" in told
    assert "New: 0 · Redrawn: 0 · Unchanged: 5" in upload(admin, data).text


@pytest.mark.parametrize("kind", ["geojson", "kml"])
def test_an_export_imports_again(air, admin, login, kind):
    holed = shape(square(HERE, 900)) - shape(square(HERE, 100)) | shape(square(north(5000), 100))
    Zone.objects.create(name="<b>&Žďár", geometry=json.loads(json.dumps(mapping(holed))))
    air.zone(HERE, 50, "Twin"), air.zone(HERE, 60, "Twin")
    exported = b"".join(admin.get(f"/admin/export-zones?format={kind}"))
    assert "New: 0 · Redrawn: 0 · Unchanged: 3" in upload(admin, exported).text
    assert login("dispatcher").get("/admin/export-zones").status_code == 403


@pytest.mark.parametrize(
    ("data", "told"),
    [
        (
            geojson(("A", None), ("B", polygon([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]))),
            "Feature 2: The polygon is not",
        ),
        (geojson(("A", polygon(GRID)), crs="EPSG:999999"), "EPSG:999999 is unknown"),
        (geojson(("A", polygon([["x", 1]] * 4))), "Feature 1: Its geometry is incomplete"),
        (b'{"a":' * 100_000, "nested too deeply"),
        (b'{"type": "Topology", "arcs": []}', "This file is TopoJSON"),
        (kml().replace(b".", b","), "Feature 1: Its geometry is incomplete"),
        (b"  0\nSECTION\n  2\nHEADER", "This file is DXF"),
        (kml()[:-20], "This KML file is damaged"),
        (b"\0\0\x27\x0a" + bytes(100), "one part of a shapefile"),
        (zipped({"a.shp": b""}), "The archive lacks a.shx, a.dbf"),
        (zipped({"xl/workbook.xml": b""}), "This file is XLSX"),
        (b"SQLite format 3\0gpkg_contents" + bytes(200), "This GeoPackage file is damaged"),
        (b"name;address", "This is plain text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(admin, data, told):
    assert (told in upload(admin, data).text, Zone.objects.count()) == (True, 0)


def test_an_upload_makes_the_server_read_no_other_file_and_no_url(admin, tmp_path, webhook):
    (other := tmp_path / "other.geojson").write_bytes(geojson(("Other", polygon(DEGREES))))
    url = f"http://127.0.0.1:{webhook.server_port}/x"
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    by_gdal(package := tmp_path / "z.gpkg")
    with closing(sqlite3.connect(package)) as database, database:
        database.execute("PRAGMA writable_schema=ON")
        table = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{other}')"
        database.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [table])
    linked = polygon(GRID) | {"crs": {"type": "link", "properties": {"href": url}}}
    for data, told in [
        (vrt.encode(), "This file is GDAL VRT"),
        (zipped(dict.fromkeys(["a.shp", "a.shx", "a.dbf"], vrt)), "a.shp is not a shapefile"),
        (package.read_bytes(), "takes its data from elsewhere"),
        (json.dumps(linked).encode(), "is unknown"),
        (geojson(("A", polygon(GRID)), crs=f"+proj=krovak +nadgrids={other}"), "is unknown"),
        (f'<!DOCTYPE kml [<!ENTITY x SYSTEM "{url}">]>'.encode() + kml("&x;"), "defines entities"),
        (kml(f"<NetworkLink><name>More</name><Link><href>{url}</href></Link></NetworkLink>"), "were skipped: More"),
    ]:
        assert told in upload(admin, data).text
    assert ([zone.name for zone in Zone.objects.all()], webhook.fetched) == ([NAME], [])


def test_without_the_maps_extra_the_page_says_what_is_missing(admin, tmp_path, monkeypatch):
    monkeypatch.setattr(gis_shapes, "find_spec", lambda name: None)
    for form in ("geopackage", "geojson in 5514"):
        assert "maps extra" in upload(admin, FILES[form](tmp_path)).text
    assert "New: 1" in upload(admin, FILES["kmz"](tmp_path)).text


def test_namesakes_in_another_order_redraw_nothing(admin):
    twins = [("Lhota", square(HERE, 100)), ("Lhota", square(north(900), 100))]
    assert "New: 2" in upload(admin, geojson(*twins)).text
    assert "Unchanged: 2" in upload(admin, geojson(*twins[::-1])).text
    assert [zone.name for zone in Zone.objects.all()] == ["Lhota", "Lhota 2"]


def test_no_part_of_an_archive_or_a_shape_is_left_out_in_silence(admin, tmp_path):
    line = {"type": "LineString", "coordinates": [[15, 49], [15, 50]]}
    mixed = {"type": "GeometryCollection", "geometries": [square(north(-900), 100), line]}
    told = upload(admin, shapefile(tmp_path, more={"b.json": geojson(("B", mixed)), "c.dxf": "0"})).text
    assert ("New: 2" in told, "c.dxf in the archive was skipped" in told) == (True, True)
    assert "Layer “b.json”, feature 1: Its other lines were left out." in told
