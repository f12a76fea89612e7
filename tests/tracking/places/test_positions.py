"""A position is read however a map or a phone prints it."""

import pytest

from tracking.places.search import search

pytestmark = pytest.mark.django_db

HERE = """
49.56, 16.07|49.56 16.07|49.56,16.07|49,56 16,07|49,56, 16,07|49,56;16,07|49,56,16,07|(49.56, 16.07)|49.56/16.07
49.56N, 16.07E|49.5600000N,16.0700000E|N49.56 E16.07|N 49.56°, E 16.07°|49,56° N, 16,07° O|49.56n16.07e
16.07E 49.56N|E 16.07 N 49.56|lon: 16.07, lat: 49.56|Latitude 49.56 Longitude 16.07|{"lng": 16.07, "lat": 49.56}
N 49° 33.600 E 016° 04.200|49°33.6'N 16°4.2'E|N49 33.600 E16 04.200|49 33.6 16 4.2|49° 33,6′ N 16° 4,2′ E
49°33'36"N 16°4'12"E|49°33’36”N 16°4’12”E|49°33′36″N, 16°04′12″E|49º33´36´´N 16º4´12´´E|49°33'36''N 16°4'12''E
49°33'36.0"N+16°04'12.0"E|49 33 36 N 16 4 12 E|N 49:33:36 E 16:04:12|49°33'36" 16°4'12"|49d33m36sN 16d4m12sE
49-33-36N 016-04-12E|493336N 0160412E|4933.600,N,01604.200,E|+49.56+016.07/|49 deg 33' 36" N, 16 deg 4' 12" E
49°33′36″ s. š., 16°4′12″ v. d.|49.56S 16.07V|GPS: 49.56, 16.07|49.56, 16.07 ±5 m|49.56, 16.07, 512
\u202a49.56,\u00a016.07\u202c|49°33'36"N 16.07E|49.56, 16.07.
49°33'36"N - 16°4'12"E|49.56N-16.07E|49.56 - 16.07|49°33'.600N 016°04'.200E|49°33'36".0N 16°4'12".0E|49.33.36N 16.04.12E
N4933.600 E01604.200|49°33'36"SŠ 16°4'12"VD|lat=49.56&lon=16.07|POINT(16.07 49.56)|49.56N 16.07E 512m
Poloha: 49.56N, 16.07E, přesnost 5 m|49.5600, 16.0700 (Ostrava)|We are at N 49° 33.6' E 16° 4.2', by the gate
geo:49.56,16.07|geo:49.56,16.07,512;u=35|geo:49.56,16.07?z=17|geo:0,0?q=49.56,16.07(The gate)|GEO:49.56,16.07
https://www.google.com/maps/@49.56,16.07,17z|https://maps.google.com/?q=49.56,16.07|maps.google.com/maps?q=loc:49.56+16.07
https://www.google.com/maps/place/Gate/@49.5,16.0,12z/data=!3m1!4b1!4m6!3m5!8m2!3d49.56!4d16.07!16s
https://www.google.com/maps/place/49%C2%B033'36.0%22N+16%C2%B004'12.0%22E/@49.5,16.0,12z
https://www.google.com/maps/search/?api=1&query=49.56%2C16.07|https://www.google.com/maps/search/49.56,+16.07
https://www.google.com/maps/dir/49.1,16.1/49.56,16.07/@49.3,16.0,10z|I am here: https://maps.google.com/?q=49.56,16.07.
https://mapy.com/cs/zakladni?x=16.07&y=49.56&z=17|https://mapy.cz/turisticka?source=coor&id=16.07%2C49.56&x=16&y=49&z=9
https://mapy.com/fnc/v1/showmap?center=16.07,49.56&marker=true|https://mapy.cz/?q=49.56N%2C%2016.07E&x=16&y=49
https://www.openstreetmap.org/#map=17/49.56/16.07|https://www.openstreetmap.org/?mlat=49.56&mlon=16.07#map=9/49/16
https://maps.apple.com/?ll=49.56,16.07&q=Dropped%20Pin|https://waze.com/ul?ll=49.56%2C16.07&navigate=yes
https://www.bing.com/maps?cp=49.56~16.07&lvl=16|https://osmand.net/map?pin=49.56,16.07#9/49/16
"""


def read(typed):
    return [(each.lat, each.lon, each.exact) for each in search(None, typed, 5).found]


def test_every_way_to_write_one_position_gives_it():
    texts = HERE.strip().replace("\n", "|").split("|")
    assert [typed for typed in texts if read(typed) != [(49.56, 16.07, True)]] == []


@pytest.mark.parametrize(
    ("typed", "lat", "lon"),
    [
        ("16.07, 49.56", 16.07, 49.56),
        ("−33.9, −70.5", -33.9, -70.5),
        ("S 33° 54' W 70° 30'", -33.9, -70.5),
        ("70.5W 33.9S", -33.9, -70.5),
        ("-0°30' 0°30'", -0.5, 0.5),
        ("33°54′ j. š., 70°30′ z. d.", -33.9, -70.5),
        ("8FVC9G8F+6X", 47.365563, 8.524938),
        ("33.9000 jih 70.5000 západ", -33.9, -70.5),
        ("https://osm.org/go/0EEQjE--", 51.511, 0.055),
    ],
)
def test_hemispheres_and_codes(typed, lat, lon):
    assert read(typed)[0][:2] == pytest.approx((lat, lon), abs=1e-3 if "osm" in typed else 2e-6)


@pytest.mark.parametrize(
    ("texts", "lat", "lon"),
    [
        ("33U 577381 5490261|UTM 33N 0577381E 5490261N|33U WQ 77380 90261|33uwq7738090261", 49.56, 16.07),
        ("32T 539542.9 5220965.0|32TNT3954220965", 47.141, 9.5215),
        ("19H 361310 6247919|19 S 361310 mE, 6247919 mN|19HCC6131047919", -33.9, -70.5),
        ("56H 334901 6252289|56HLH 34900 52288", -33.8568, 151.2153),
    ],
)
def test_utm_and_mgrs(texts, lat, lon):
    """The eastings and northings are PROJ's."""
    for typed in texts.split("|"):
        assert read(typed)[0][:2] == pytest.approx((lat, lon), abs=1e-5), typed


@pytest.mark.parametrize("typed", ["H36C+22 Sněžné", "Snezne, h36c+22", "H36C+22 Sněžné, Česko"])
def test_a_short_plus_code_is_the_one_near_its_town(streets, typed):
    assert [(each.label, each.exact) for each in search(streets, typed, 5).found] == [("49.56006, 16.07006", True)]


@pytest.mark.parametrize(
    "link",
    [
        "https://www.google.com/maps/place/Gate/@49.56,16.07,12z",
        "https://mapy.com/cs/zakladni?source=addr&id=1234&x=16.07&y=49.56&z=12",
        "https://www.openstreetmap.org/node/1#map=12/49.56/16.07",
    ],
)
def test_the_middle_of_a_view_of_something_is_only_near_it(link):
    assert read(link) == [(49.56, 16.07, False)]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("116.07, 49.56", "at most 90"),
        ("49°63'N 16°4'E", "under 60"),
        ("49.56N 16.07N", "one latitude"),
        ("33T 577381 5490261", "its own zone"),
        ("H36C+22 Nowhere", "needs a town"),
        ("-49.56N 16.07E", "minus sign"),
        ("https://maps.app.goo.gl/AbCd", "holds no position"),
        ("https://mapy.com/s/abcd", "holds no position"),
    ],
)
def test_a_position_that_cannot_be_read_says_why(admin, typed, cause):
    answer = admin.get("/api/v1/places", {"q": typed}).json()
    assert (answer["items"], cause in answer["problem"]) == ([], True)


@pytest.mark.parametrize("typed", ["12 4", "12/4", "49,56", "592 77", "49°33'36\"", "49° 33.6'", "x 16.07 y 49.56"])
def test_what_is_not_a_position_gives_none(typed):
    assert read(typed) == []


@pytest.mark.parametrize("typed", ["Valve 12.5 16.1", "33.9000, 70.5000 westlich"])
def test_words_that_may_matter_are_not_dropped_from_around_two_numbers(typed):
    assert read(typed) == []


def test_a_link_to_an_address_is_searched_for(streets):
    assert search(streets, "geo:0,0?q=N%C3%A1dra%C5%BEn%C3%AD+12a", 1).found[0].label == "Nádražní 12a, Sněžné"
