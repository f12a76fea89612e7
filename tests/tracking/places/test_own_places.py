"""The search finds the named shapes of overlays, with or without a street map."""

import pytest

from tests.harness.datagrams import HERE, square

LINE = {"type": "LineString", "coordinates": [[16.0, 49.0], [16.2, 49.0]]}


def layer(*names, geometry=None, **attributes):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, **attributes},
            "geometry": geometry or {"type": "Point", "coordinates": [16 + n / 100, 49.5]},
        }
        for n, name in enumerate(names)
    ]
    return {"type": "FeatureCollection", "features": features}


def add(admin, name, geojson):
    return admin.post("/api/v1/overlays", {"name": name, "geojson": geojson}, "application/json").json()


def found(admin, typed):
    return admin.get("/api/v1/places", {"q": typed}).json()["items"]


@pytest.mark.parametrize(
    ("typed", "label", "exact"),
    [
        ("šoupě 12", "Šoupě 12", True),
        ("voda soupe12", "Šoupě 12", True),
        ("soupe 1", "Šoupě 12", False),
        ("soupe 7", "Šoupě 7a", False),
        ("H 12/4", "H 12/4", True),
        ("H 4/12", "H 12/4", False),
        ("náměstí Míru", "Nám. Míru", True),
        ("Muehlestr.", "Mühlestraße", True),
        ("12.5 16.1", "12.5 16.1", True),
    ],
)
def test_a_thing_is_found_by_its_very_name(admin, typed, label, exact):
    add(
        admin, "Voda", layer("Šoupě 120", "Šoupě 12", "Šoupě 7a", "H 12/4", "Nám. Míru", "Mühlestraße", "12.5 16.1", "")
    )
    best = found(admin, typed)[0]
    assert (best["label"], best["exact"], best["overlay"], best["ambiguous"]) == (label, exact, "Voda", False)


def test_one_of_thousands_is_found_and_namesakes_are_ambiguous(admin):
    add(admin, "Masts", layer(*(f"Mast {n}" for n in range(2000)), "Mast 5"))
    assert found(admin, "mast 1999")[0]["label"] == "Mast 1999"
    assert [each["ambiguous"] for each in found(admin, "mast 5")[:3]] == [True, True, False]


def test_the_search_follows_a_change_of_an_overlay(admin):
    path = f"/api/v1/overlays/{add(admin, 'Pipes', layer('Main', geometry=LINE))['id']}"
    assert [(each["lat"], each["lon"]) for each in found(admin, "main")] == [(49.0, 16.1)]
    admin.patch(path, {"geojson": layer("Pond", geometry=square(HERE, 50))}, "application/json")
    assert (len(found(admin, "main")), len(found(admin, "pond"))) == (0, 1)
    admin.delete(path)
    assert found(admin, "pond") == []


def test_attributes_are_kept_in_a_form_that_can_be_stored_and_shown(admin):
    given = {"dn": 150, "open": False, "none": None, "odd": "a\0b", "list": [1, "č"], "id": 2**60, "long": "x" * 5000}
    [feature] = add(admin, "Valves", layer("V1", **given))["geojson"]["features"]
    kept = {"dn": 150, "open": False, "odd": "ab", "list": '[1, "č"]', "id": str(2**60), "long": "x" * 999 + "…"}
    assert feature["properties"] == {"name": "V1"} | kept
