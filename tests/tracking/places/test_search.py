"""The search finds the very house, and says so when it has found only something like it."""

import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.harness.streets import at
from tracking.places import folder
from tracking.places.search import search
from tracking.places.words import words

pytestmark = pytest.mark.django_db

JAVORNA = {"city": "Javorná", "postcode": "592 77"}
VADUZ = {"city": "Vaduz", "postcode": "9490"}
HOUSES = [
    *(("Lipová", number, JAVORNA) for number in ("4/12", "12/4", "88/7a", "ev.30", "31/9", "1234/56")),
    *(("28. října", number, JAVORNA) for number in ("301/2", "315/28")),
    ("5. května", "40/9", JAVORNA),
    ("Krátká", "57", JAVORNA | {"place": "Javorná"}),
    ("Polní", "57", JAVORNA | {"place": "Lhotka"}),
    ("Polní", "3", JAVORNA | {"place": "Lhotka", "conscriptionnumber": "61", "streetnumber": "3"}),
    *((None, number, JAVORNA | {"place": "Lhotka"}) for number in ("8", "ev.8", "ev.9")),
    (None, None, JAVORNA | {"place": "Lhotka", "provisionalnumber": "15"}),
    *((street, "6", JAVORNA) for street in ("nám. Svobody", "třída Míru", "Nábřeží kpt. Jaroše", "Svatého Václava")),
    *((street, "5", JAVORNA) for street in ("Generála Píky", "T. G. Masaryka", "Severní III", "U Lesa", "Česká")),
    *(("Hlavní", "1", town) for town in (JAVORNA, {"city": "Praha", "postcode": "16000", "suburb": "Dejvice"})),
    ("Hlavní", "6", {"city": "Praha", "postcode": "16000"}),
    *((street, "13", VADUZ) for street in ("Linzer Straße", "Bahnhofstrasse", "Dr. Josef Hoop-Str.", "Mühleweg")),
    *((street, "2", VADUZ) for street in ("Sankt Florinsgasse", "Peter-Kaiser-Platz", "Aeulestrasse", "Dorf")),
    *(("Landstrasse", number, VADUZ) for number in ("12a", "20-24", "9, 9a", "40/1")),
    *((street, "5", VADUZ) for street in ("Alte Landstrasse", "Dorfstrasse", "Straße des 17. Juni", "Rheinufer")),
    *((street, "21", JAVORNA) for street in ("sady TGM", "třída ČSA", "Sedmnáctého listopadu", "Boženy Němcové")),
]


class Indexed:
    """Stands for an imported map, of which the search uses only the database."""

    def __init__(self, path):
        self.path = path

    @contextmanager
    def database(self):
        with closing(sqlite3.connect(self.path)) as opened:
            yield opened


def make_first_edition(path):
    """Rewrites an index as release 2393fc3 wrote it."""
    with closing(sqlite3.connect(path)) as database, database:
        rows = database.execute("SELECT id, street, number, town, road_number, postcode FROM entries").fetchall()
        for _n, column, *_rest in database.execute("PRAGMA table_info(entries)").fetchall()[7:]:
            database.execute(f"ALTER TABLE entries DROP COLUMN {column}")
        database.execute("INSERT INTO search (search) VALUES ('delete-all')")
        for row, *texts in rows:
            indexed = " ".join(words(" ".join(filter(None, texts))))
            database.execute("INSERT INTO search (rowid, words) VALUES (?, ?)", (row, indexed))
        database.execute("PRAGMA user_version=0")


@pytest.fixture(scope="module")
def editions(tmp_path_factory):
    osmium = pytest.importorskip("osmium")
    from tracking.places.building import reading
    from tracking.places.building.index import Index

    build = tmp_path_factory.mktemp("search")
    nodes = [((0, 0), {}), ((900, 0), {}), ((0, 50), {"place": "town", "name": "Javorná", "name:de": "Ahornberg"})]
    for n, (street, number, others) in enumerate(HOUSES):
        tags = {"street": street, "housenumber": number} | others
        nodes.append(((30 * n, 20), {f"addr:{key}": value for key, value in tags.items() if value}))
    road = {"highway": "secondary", "name": "Lipová", "old_name": "Leninova;Lindengasse", "ref": "57"}
    with osmium.SimpleWriter(str(build / "map.osm.pbf")) as writer:
        for n, (place, tags) in enumerate(nodes, 1):
            writer.add_node(osmium.osm.mutable.Node(id=n, location=at(*place)[::-1], tags=tags))
        writer.add_way(osmium.osm.mutable.Way(id=1, nodes=[1, 2], tags=road))
    with closing(Index(build, None)) as index:
        reading.read(build / "map.osm.pbf", build, index, id)
        index.write()
    make_first_edition(shutil.copy(build / folder.DATABASE, build / "first"))
    return {"new": Indexed(build / folder.DATABASE), "first": Indexed(build / "first")}


def best(imported, typed):
    """Returns the first label without its town, after "~" if it is a near miss or "?" if it is one of several."""
    if not (found := search(imported, typed, 5).found):
        return None
    assert found[0].exact or not any(each.exact for each in found)
    return "~" * (not found[0].exact) + "?" * found[0].ambiguous + found[0].label.split(", J")[0].split(", V")[0]


def mistakes(imported, table):
    cases = [(typed, label) for label, texts in table.items() for typed in texts.split("|")]
    return "; ".join(f"{typed} gives {found}" for typed, label in cases if (found := best(imported, typed)) != label)


ON_ANY_EDITION = {
    "Lipová 12/4": "Lipová 12/4|lipova 12 / 4|Lipová 12 4|Lipová 4|Lipová č.p. 12|Lipová čp12|Lipová č. o. 4"
    "|12/4 Lipová|Lipová č.o. 4, č.p. 12|Lipová 4 č.p. 12|Javorná, ul. Lipová č. 4|Lipová 12/4, Jav|Lipová12/4",
    "Lipová 4/12": "Lipová 4/12|Lipová 12|Lipová 4/12, Javorná 592 77|592 77 Lipová 12|Lipová 12 592 77|Lipová 59277 12"
    "|Lipová 4/12, CZ-592 77 Javorná, Česko|Lipová 12, PSČ 59277|Lipová 12, 592 77 Javorná 1|CZ59277 Lipová 12"
    "|Lipová 4/12, Javorná, okres Žďár nad Sázavou, Kraj Vysočina, Česká republika",
    "Lipová 88/7a": "Lipová 7a|Lipová 7 A|Lipová 88/7A|Lipová 88|Lipová 88/7 a, Javorná",
    "Lipová 1234/56": "Lipová 1234|Lipová 1234 56|Lipová 1234, 592 77",
    "Lipová ev.30": "Lipová ev. 30|Lipová č.ev. 30|Lipová ev.č. 30|Lipová č.e. 30|Lipová E30",
    "~Lipová 88/7a": "Lipová 7|Lipová 7b|Lipová 7 b|Lipová 88/8",
    "~Lipová 31/9": "Lipová 31/10|Lipvá 31/9|Lipová 31/9, Brno|Lipová 31/9, Nové Město",
    "~Lipová": "Lipová 9/31|Lipová 30|Lipová ev. 31|Lipová č.p. 9|Lipová 123|Lipová 4321|Lipová 123 45",
    "Lipová": "Lipová|Lipová 592 77|lip javorna",
    "28. října 301/2": "28. října 2|28.října 2|28 rijna 301|2, 28. října|ul. 28. října 301/2",
    "28. října 315/28": "28. října 28|28. října 315|Dvacátého osmého října 28",
    "28. října": "28. října|28. října, Javorná",
    "~28. října": "28. října 3",
    "~28. října 301/2": "2. října 28",
    "~5. května": "9. května",
    "Lhotka 8": "Lhotka 8|Lhotka č.p. 8|Lhotka 8, 592 77 Javorná",
    "Lhotka ev.8": "Lhotka ev. 8|Lhotka č. ev. 8",
    "~Lhotka": "Lhotka 9|Lhotka č.p. 9",
    "Javorná": "Javorná|592 77|59277 Javorná|Javorná 592 77",
    "nám. Svobody 6": "náměstí Svobody 6|nam svobody 6|Svobody 6|náměs Svob 6",
    "~nám. Svobody 6": "třída Svobody 6|ul. Svobody 6",
    "třída Míru 6": "tř. Míru 6",
    "Nábřeží kpt. Jaroše 6": "nábř. Kapitána Jaroše 6",
    "Svatého Václava 6": "sv. Václava 6",
    "Generála Píky 5": "gen. Píky 5|Píky 5",
    "T. G. Masaryka 5": "Tomáše Garrigua Masaryka 5|T.G.Masaryka 5|TGM 5|Masaryka 5",
    "~Severní III": "Severní II 5|Severní 5",
    "sady TGM 21": "sady TGM 21|sady T. G. Masaryka 21",
    "třída ČSA 21": "tř. ČSA 21|tř. Čs. armády 21|třída Československé armády 21",
    "Sedmnáctého listopadu 21": "Sedmnáctého listopadu 21|17. listopadu 21",
    "5. května 40/9": "Pátého května 9",
    "~Boženy Němcové 21": "Němcové 21",
    "Rheinufer 5": "Rhein Ufer 5|Rhein-Ufer 5",
    "U Lesa 5": "u lesa 5|5 U Lesa",
    "Česká 5": "Česká 5, Česká republika",
    "?Hlavní 1": "Hlavní 1",
    "Hlavní 1": "Hlavní 1 592 77|Hlavní 1 Javorná",
    "Hlavní 1, Praha": "Hlavní 1, 160 00|Hlavní 1, Praha 6|Praha 6, Hlavní 1",
    "Hlavní, Praha": "Hlavní, Praha 6",
    "Linzer Straße 13": "Linzerstraße 13|Linzer Str. 13|Linzerstr.13|LINZER STRASSE 13|Linzer-Straße Nr. 13"
    "|Linzer Straße 13, FL-9490 Vaduz|9490 Linzerstr 13|Linzerstrasse 13 9490|Linzerstra 13",
    "~Linzer Straße 13": "Linzer Gasse 13|Linzer Straße 13/2/5|Linzerstrasse 13a",
    "Bahnhofstrasse 13": "Bahnhof Straße 13|Bahnhof-Str. 13|Bahnhofs 13",
    "Dr. Josef Hoop-Str. 13": "Doktor-Josef-Hoop-Straße 13|Josef Hoopstrasse 13",
    "Mühleweg 13": "Muehleweg 13|Muhleweg 13|Mühle Weg 13|Mu\u0308hleweg 13",
    "Aeulestrasse 2": "Äulestraße 2",
    "Sankt Florinsgasse 2": "St. Florinsgasse 2|St.-Florins-Gasse 2|St. Florinsg. 2",
    "Peter-Kaiser-Platz 2": "Peter Kaiser Pl. 2|Peter Kaiserplatz 2|Peterkaiserplatz 2",
    "Straße des 17. Juni 5": "Str. des 17. Juni 5",
    "Landstrasse 12a": "Landstr. 12 a|Landstrasse 12A, 9490 Vaduz, Liechtenstein",
    "Landstrasse 20-24": "Landstrasse 20|Landstrasse 24|Landstrasse 20-24",
    "Landstrasse 9, 9a": "Landstrasse 9|Landstrasse 9a|Landstrasse 9, 9a, Vaduz",
    "~Landstrasse 40/1": "Landstrasse 40",
    "~Landstrasse": "Landstrasse 5|Landstrasse 1|Landstrasse 21",
    "~Dorf": "Dorf 5",
    "Vaduz": "FL-9490|9490",
    "road 57": "silnice 57|II/57|silnice č. 57, Javorná",
}
ONLY_AFTER_A_NEW_IMPORT = {
    "Polní 57, Lhotka": "Lhotka 57|Lhotka č.p. 57, Javorná|Polní 57, Lhotka, Javorná",
    "Krátká 57": "Javorná 57",
    "Polní 3, Lhotka": "Lhotka 61|Polní 61/3|Polní 3",
    "~Lhotka": "Lhotka 3|Lhotka 15",
    "Lhotka ev.15": "Lhotka ev. 15",
    "Lipová 4/12": "Javorná 4|Leninova 12|Lindengasse 12, Ahornberg",
    "~Lipová 4/12": "Lipová 4/12, 160 00 Javorná",
    "Javorná": "Ahornberg",
    "Landstrasse 20-24": "Landstrasse 22",
    "Hlavní 1, Praha": "Hlavní 1, Praha 6 - Dejvice",
}


@pytest.mark.parametrize("edition", ["new", "first"])
def test_an_address_is_exact_only_if_it_is_the_one_that_was_typed(editions, edition):
    assert mistakes(editions[edition], ON_ANY_EDITION) == ""


def test_a_new_import_knows_villages_series_postcodes_and_other_names(editions):
    assert mistakes(editions["new"], ONLY_AFTER_A_NEW_IMPORT) == ""


@pytest.mark.parametrize("typed", ["Lhotka 57", "Javorná 57", "Vaduz 13", "Lipová 12, 160 00"])
def test_an_old_index_does_not_guess_what_it_lacks(editions, typed):
    assert best(editions["first"], typed).startswith("~")


def test_a_conscription_number_gives_way_to_an_orientation_number(editions):
    found = search(editions["new"], "Lipová 12", 2).found
    assert [(each.label, each.exact) for each in found] == [
        ("Lipová 4/12, Javorná", True),
        ("Lipová 12/4, Javorná", False),
    ]


PIECES = "Lipová|Lhotka|28.|října|12|4|a|/|-|,| | | |č.p.|ev.|592 77|9490|str.|N|E|°|'|\"|*|(|geo:|http://|?q=|²|٣|ß|\0"


@given(st.lists(st.sampled_from(PIECES.split("|")) | st.text(max_size=3), max_size=14).map("".join))
@settings(suppress_health_check=list(HealthCheck), deadline=None)
def test_no_text_breaks_the_search(editions, typed):
    for imported in editions.values():
        assert all(abs(each.lat) <= 90 for each in search(imported, typed, 5).found)


def test_the_street_map_page_says_when_a_new_import_would_find_more(streets, admin):
    assert "An earlier release imported" not in admin.get("/admin/street-map").text
    make_first_edition(streets.path / folder.DATABASE)
    assert "An earlier release imported" in admin.get("/admin/street-map").text
    assert admin.get("/api/v1/places?q=nadrazni 4").json()["items"][0]["label"] == "Nádražní 123/4, Sněžné"
