import pytest

from gateway.protocol.explain import explain
from gateway.simulator.modem import Modem, Reading, Settings, Signal, Surroundings
from tests.harness.datagrams import HERE, north
from tracking.domain.region import Region

SIGNAL = Signal(0x690F8101, 30, -85)
RECORDER = 0x41E62D60


def reading(utc, lat, lon, azimuth=0, altitude_m=None):
    return Reading(utc, lat / 6e6, lon / 6e6, 0, azimuth * 360 / 256, altitude_m)


def made(settings, gmt, world, no=1):
    """A modem that has been in these surroundings for three seconds when its period comes round."""
    modem = Modem(settings, gmt, RECORDER, no)
    if world.reading is None:
        modem.step(gmt - 3, world)
    return [payload.hex(" ", -2).upper() for payload in modem.step(gmt, world).made]


RMC = "$GPRMC,074452,V,4934.1067,N,01604.6597,E,000.0,000.0,131204,002.2,E*60"


def test_it_makes_each_example_of_the_specification():
    rec, only_rss = Settings("rec"), Settings(period_s=0, rss_period_s=10)
    assert made(Settings(), 10, Surroundings(reading(10, 0x11BA20A0, 0x05BFF5E0, 0x9A, 626.2), SIGNAL, 0x3F)) == [
        "064A 11BA 20A0 05BF F5E0 009A 3F00 1876"
    ]
    assert made(only_rss, 14, Surroundings(reading(14, 0x11BA208C, 0x05BFF5D6), SIGNAL)) == [
        "074E 11BA 208C 05BF F5D6 690F 8101 1E55"
    ]
    assert made(Settings(rss_period_s=10), 5, Surroundings(None, SIGNAL)) == [
        "05",
        "0700 0000 0000 0000 0000 690F 8101 1E55",
    ]
    world = Surroundings(reading(46, 0x11BA20AA, 0x05BFF69E, 0xFF, 627.8), SIGNAL._replace(rss_dbm=-71))
    assert made(rec, 0x41E64CAA, world, 1137) == [
        "0840 11BA 20AA 05BF F69E 00FF 0000 1886 41E6 4CAA 41E6 2D60 0000 0471 690F 8101 1E47"
    ]
    assert made(rec, 0x41E661C9, Surroundings(reading(53, 0x11BA138A, 0x05BFF3BA, 0xF4, 560.9), None), 3036) == [
        "0840 11BA 138A 05BF F3BA 00F4 0004 15E9 41E6 61C9 41E6 2D60 0000 0BDC 0000 0000 00FF"
    ]
    assert made(rec, 0x41E673F8, Surroundings(None, Signal(0x690F8022, 29, -60)), 3949) == [
        "0800 0000 0000 0000 0000 0000 0008 0000 41E6 73F8 41E6 2D60 0000 0F6D 690F 8022 1D3C"
    ]
    world = Surroundings(Reading(0, *HERE, fix=0, sentences=lambda: ["$GPGGA,074452*00", RMC]), SIGNAL)
    [transparent] = Modem(Settings(period_s=0, transparent_period_s=10), 0).step(0, world).sent
    assert (transparent[:70].decode(), len(transparent)) == (RMC, 73)


def run(seconds, world, modem=None, **settings):
    """What reaches the centre: the second, and the decoded payload."""
    modem = modem or Modem(Settings(**settings), 0)
    return [(now, explain(payload)) for now in range(seconds) for payload in modem.step(now, world(now)).sent]


def parked(now, **changes):
    return Surroundings(Reading(now, *HERE), SIGNAL)._replace(**changes)


def when(sent, kind):
    return [now for now, values in sent if values["type"] == kind]


def test_lost_comes_after_three_seconds_then_every_minute_while_rss_goes_on():
    sent = run(160, lambda now: parked(now, reading=None) if 15 <= now < 150 else parked(now), rss_period_s=50)
    assert (when(sent, "lost"), when(sent, "basic")) == ([18, 78, 138], [0, 10, 150])
    assert [values["gps_down"] for _, values in sent if values["type"] == "rss"] == [False, True, True, False]


def test_a_recorder_reports_gps_loss_once():
    sent = run(200, lambda now: parked(now, reading=None) if now >= 5 else parked(now), mode="rec")
    assert [(now, values["gps_down"]) for now, values in sent] == [(0, False), (8, True)]


@pytest.mark.parametrize(("mode", "late"), [("rec", [(40, 2), (40, 3), (40, 4)]), ("basic", [])])
def test_only_a_recorder_fills_in_a_dead_zone(mode, late):
    sent = run(41, lambda now: parked(now, signal=None) if 5 < now < 35 else parked(now), mode=mode)
    assert [now for now, values in sent if not values.get("radio_down")] == [0, 40]
    assert [(now, values["no"]) for now, values in sent if values.get("radio_down")] == late


def test_distance_region_fix_only_and_off():
    def driving(now):
        return parked(now, reading=Reading(now, *north(21 * now), fix=int(now != 20)))

    assert when(run(25, driving, period_s=1000, distance_100m=2), "basic") == [0, 10, 21]
    assert when(run(35, driving, fix_only=True), "basic") == [0, 10, 30]
    assert when(run(35, driving, region=Region.of_degrees(16, 17, 49, north(300)[0])), "basic") == [0, 10]
    assert when(run(15, driving, mode="old"), "basic_old") == [0, 10]
    assert run(35, driving, period_s=0, distance_100m=1) == run(35, driving, mode="off", rss_period_s=1) == []


def test_cold_start_battery_and_inputs_are_recorded():
    modem = Modem(Settings("rec"), 0, cold=True)
    sent = run(11, lambda now: parked(now, inputs=5, rts=True, on_battery=now > 0), modem)
    assert [(v["cold_start"], v["on_battery"], v["inputs"], v["rts"]) for _, v in sent] == [
        *((True, False, 5, True), (False, True, 5, True))
    ]


@pytest.mark.parametrize(("synced", "clock"), [(True, "01:00:00"), (False, "00:00:00")])
def test_its_clock_follows_gps_only_with_time_sync(synced, clock):
    [(_, values)] = run(1, lambda now: parked(now + 3600), mode="rec", time_sync=synced)
    assert clock in values["time"]
