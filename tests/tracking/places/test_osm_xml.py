"""OpenStreetMap XML is imported as the website, Overpass and editors write it."""

import bz2
import gzip

import osmium
import pytest
from django.core.exceptions import ValidationError

from tracking.administration import street_map
from tracking.places import folder, importing, loaded, roads
from tracking.places.building import osm_xml

EXPORT = """<?xml version="1.0" encoding="UTF-8"?>
<osm version="0.6" generator="openstreetmap-cgimap">
 <bounds minlat="49.5" minlon="16.0" maxlat="49.51" maxlon="16.01"/>
 <node id="1" visible="true" version="2" user="Ž &amp; co" lat="49.5" lon="16.0"/>
 <node id="2" visible="true" version="1" lat="49.5" lon="16.01"/>
 <way id="7"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/><tag k="name" v="Žďárská"/></way>
 <relation id="9"><member type="way" ref="8" role="outer"/><tag k="type" v="multipolygon"/></relation>
</osm>
""".encode()
PLAIN = {
    "n1": (16.0, 49.5),
    "n2": (16.01, 49.5),
    "w7": ([1, 2], {"highway": "residential", "name": "Žďárská"}),
    "r9": [0],
}


@pytest.fixture
def read(tmp_path):
    def convert(data):
        (tmp_path / "map.osm").write_bytes(data)
        assert osm_xml.is_in(tmp_path / "map.osm")
        osm_xml.convert(tmp_path / "map.osm", tmp_path / "map.osm.pbf", print)
        facts = {
            "n": lambda node: (node.lon, node.lat),
            "w": lambda way: ([node.ref for node in way.nodes], dict(way.tags)),
            "r": lambda relation: [member.ref for member in relation.members],
        }
        objects = osmium.FileProcessor(tmp_path / "map.osm.pbf")
        return {f"{each.type_str()}{each.id}": facts[each.type_str()](each) for each in objects}

    return convert


def osm(*objects):
    return f"<osm>{''.join(objects)}</osm>".encode()


def node(number, more=""):
    return f"<node id='{number}' lat='49' lon='{abs(number)}' {more}/>"


def way(number, *nodes, more=""):
    return f"<way id='{number}' {more}>" + "".join(f"<nd ref='{each}'/>" for each in nodes) + "</way>"


@pytest.mark.parametrize(
    "save",
    [
        bytes,
        gzip.compress,
        bz2.compress,
        lambda data: bz2.compress(data[:200]) + bz2.compress(data[200:]),
        lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"),
        lambda data: data.decode().replace("UTF-8", "UTF-16").encode("utf-16"),
        lambda data: data.decode().replace("UTF-8", "windows-1250").encode("cp1250"),
    ],
)
def test_an_export_is_read_however_it_is_saved(read, save):
    assert read(save(EXPORT)) == PLAIN


def test_an_editors_file_is_sorted_and_renumbered_and_loses_what_was_deleted(read):
    gone = "action='delete'"
    found = read(osm(way(-1, -2, 5, -1), way(3, 5, -1, more=gone), node(-1), node(5), node(-2), node(4, gone)))
    assert list(found.items()) == [("n5", (5, 49)), ("n7", (1, 49)), ("n8", (2, 49)), ("w5", ([8, 5, 7], {}))]


def test_no_line_is_drawn_across_missing_nodes(read):
    found = read(osm(*map(node, (1, 2, 4, 5, 7)), way(1, 1, 2, 3, 4, 5, 6, 7), way(2, 8, 9)))
    assert sorted(facts[0] for key, facts in found.items() if key[0] == "w") == [[1, 2], [4, 5]]


def test_an_object_that_comes_twice_keeps_its_newest_and_fullest_form(read):
    versions = way(1, 2, 1, more="version='2'"), way(1, 1, 2, 3, more="version='1'")
    found = read(osm(node(1), node(2), node(3), *versions, way(2, 1, 2, 3), way(2), node(1)))
    assert (found["w1"][0], found["w2"][0]) == ([2, 1], [1, 2, 3])


def test_places_inside_a_way_are_its_nodes(read):
    found = read(osm("<way id='1'><nd ref='1' lat='49' lon='1'/><nd ref='2' lat='49' lon='2'/></way>"))
    assert found == {"n1": (1, 49), "n2": (2, 49), "w1": ([1, 2], {})}


@pytest.mark.parametrize(
    ("data", "why"),
    [
        (EXPORT[:-8], "map.osm is cut short"),
        (EXPORT[:300], "map.osm is cut short"),
        (gzip.compress(EXPORT)[:-20], "map.osm is cut short"),
        (bz2.compress(EXPORT)[:-20], "map.osm is cut short"),
        (EXPORT.replace(b"&amp;", b"&"), "line 4: not well-formed"),
        (EXPORT.replace(b'lon="16.01"/>\n <way', b'lon="16,01"/>\n <way'), 'line 5: a number is wrong.*lon="16,01"'),
        (EXPORT.replace(b' lat="49.5"', b' lat="nan"'), "line 4: a number is wrong"),
        (EXPORT.replace(b' lat="49.5"', b""), "line 4: <node> has no lat"),
        (EXPORT.replace(b"UTF-8", b"UTF-9"), "line 1: unknown encoding"),
        (EXPORT.replace(b"</osm>", b"<remark> runtime error: Query timed out </remark></osm>"), "Query timed out"),
        (EXPORT.replace(b"<osm ", b'<!DOCTYPE osm [<!ENTITY a "b">]><osm '), "declares the XML entity a"),
    ],
)
def test_a_faulty_file_is_told_why(read, data, why):
    with pytest.raises(ValidationError, match=why):
        read(data)


def test_a_packed_export_is_offered_and_imported_within_a_box(streets):
    (folder.maps() / "Map.OSM.gz").write_bytes(gzip.compress(EXPORT))
    (folder.maps() / "notes.gz").write_bytes(b"")
    assert street_map.extracts() == ["Map.OSM.gz"]
    about = importing.import_map(folder.maps() / "Map.OSM.gz", (15.9, 49.4, 16.1, 49.6))
    assert (about.source, about.credit) == ("Map.OSM.gz", folder.OSM_CREDIT)
    assert roads.by_way(loaded.current(), [7])[7].name == "Žďárská"
