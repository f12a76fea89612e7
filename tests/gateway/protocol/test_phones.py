import json
import random
from urllib.parse import urlencode

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.protocol import phones
from gateway.protocol.refusal import Refused
from tests.harness.fuzz import is_storable, mutated
from tracking.domain.report import AT_REST, HEARTBEAT, SOS, degrees

AT, ISO = 1_781_085_600, "2026-06-10T10:00:00.000Z"
PLACE = "lat=49.56&lon=-16.07"
COORDS = {"latitude": 49.56, "longitude": -16.07, "speed": 10.3, "heading": 90, "altitude": 612, "accuracy": 8}
TRACCAR = {"device_id": "van", "location": {"timestamp": ISO, "coords": COORDS, "battery": {"level": 0.4}}}
OWNTRACKS = {
    "_type": "location",
    "lat": 49.56,
    "lon": -16.07,
    "tst": AT,
    "vel": 37,
    "cog": 90,
    "alt": 612,
    "acc": 8,
    "batt": 40,
}
REST = "bearing=90&altitude=612&accuracy=8&batt=40"
APPS = {
    "Traccar Client 8": (f"id=van&timestamp={AT}&{PLACE}&speed=20&{REST}", b""),
    "Traccar Client 9": ("", json.dumps(TRACCAR).encode()),
    "Traccar Client 10": ("deviceid=van", f"timestamp={AT}&location=49.56,-16.07&speed=20&{REST}".encode()),
    "OsmAnd": (f"id=van&timestamp={AT}000&{PLACE}&speed_ms=10.3&{REST}", b""),
    "GPSLogger": (f"id=van&timestamp=2026-06-10T12:00:00+02:00&{PLACE}&speed_kmh=37&{REST}", b""),
    "OwnTracks": ("d=van", json.dumps(OWNTRACKS).encode()),
}


def one(query="", body=b"", headers=None):
    [record] = phones.read(query, body, headers or {}).records
    return record if isinstance(record, Refused) else phones.decode(phones.encode(record))


@pytest.mark.parametrize("app", APPS)
def test_each_app_tells_the_same(app):
    message, r = phones.read(*APPS[app], {}), one(*APPS[app])
    assert (message.identity, message.answer) == ("van", b"[]" if app == "OwnTracks" else b"")
    assert (r.gmt, degrees(r.lat), degrees(r.lon), r.speed_kmh, r.azimuth, r.height) == (
        AT,
        49.56,
        -16.07,
        37,
        64,
        6120,
    )
    assert (r.extras.accuracy_m, r.extras.battery_pct, r.inputs, r.flags) == (8, 40, None, 0)


@pytest.mark.parametrize(
    "written", ["2026-06-10 10:00:00", "2026-06-10T05:00:00.5-05:00", "2026-06-10T12:00:00.250+0200", f"{AT}.7"]
)
def test_ways_to_write_a_time(written):
    assert one(f"{PLACE}&timestamp={written}").gmt == AT


def test_what_makes_no_sense_is_unknown():
    r = one(f"{PLACE}&speed=-1&bearing=%DIR&altitude=nan&accuracy=0&batt=250&ignition=perhaps")
    assert (r.fix, r.gmt, r.speed_kmh, r.azimuth, r.height, r.inputs) == (3, None, None, None, None, None)
    assert (r.extras.accuracy_m, r.extras.battery_pct) == (None, None)


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("lat=north&lon=16", "bad position"),
        ("lat=91&lon=16", "bad position"),
        ("lat=49", "bad position"),
        (f"{PLACE}&timestamp=noon", "bad time"),
    ],
)
def test_a_bad_position_or_time_refuses_all_but_an_sos(query, reason):
    assert one(query).reason == reason
    assert one(f"{query}&alarm=sos").flags & SOS


def test_a_heartbeat_is_not_a_missing_fix():
    assert [(r.lat, r.flags) for r in (one("id=van&batt=9"), one(f"{PLACE}&valid=false"))] == [
        (None, HEARTBEAT),
        (None, 0),
    ]


@pytest.mark.parametrize(
    ("more", "flags"), [({"alarm": "sos"}, SOS), ({"extras": {"alarm": "sos"}}, SOS), ({"is_moving": False}, AT_REST)]
)
def test_traccars_json_flags(more, flags):
    assert one(body=json.dumps({"location": TRACCAR["location"] | more}).encode()).flags == flags


def test_owntracks_ids_zeros_and_other_types():
    body = json.dumps({"_type": "location", "lat": 1, "lon": 2, "topic": "owntracks/eva/pixel"}).encode()
    assert phones.read("", body, {}).identity == "eva/pixel"
    assert phones.read("", body, {"X-Limit-U": "u", "X-Limit-D": "d"}).identity == "u/d"
    assert one(body=body).speed_kmh == 0
    assert phones.read("", b'{"_type": "lwt"}', {})[1:] == ([], b"[]")


@given(st.floats(-90, 90), st.floats(1e-6, 180), st.integers(10**12, 2 * 10**12), st.integers(0, 255))
@settings(max_examples=100)
def test_a_query_keeps_its_values(lat, lon, time_ms, kmh):
    r = one(urlencode({"lat": lat, "lon": lon, "timestamp": time_ms, "speed": kmh / 1.852}))
    assert (r.gmt, r.speed_kmh) == (time_ms // 1000, kmh)
    assert (degrees(r.lat), degrees(r.lon)) == pytest.approx((lat, lon), abs=2e-7)


def test_fuzz():
    dice, taken = random.Random(1), 0
    for _ in range(10_000):
        query, body = dice.choice(list(APPS.values()))
        query = mutated(dice, f"{query}&driverUniqueId=k".encode()).decode(errors="surrogateescape")
        for record in phones.read(query, body and mutated(dice, body), {}).records:
            taken += not isinstance(record, Refused) and is_storable(phones.decode(phones.encode(record)))
    assert taken > 2_000
    assert one(body=b"[" * 60_000).reason == "bad request"


def test_an_sos_in_the_query_is_kept_beside_json_with_no_location():
    assert one(f"{PLACE}&alarm=sos", b"{}").flags == SOS
