"""The emulator drives the same fleet through the same day twice, once with every fault that it knows."""

import random

import pytest

from gateway.simulator import highlands
from gateway.simulator.modem import Settings
from gateway.simulator.scenario import Scenario
from tests.harness.air import dated
from tracking.domain.instants import BEGINNING, END
from tracking.history import trips
from tracking.ingest.pipeline import ingest

DAY_S, PERIOD_S, VEHICLES = 12 * 3600, 10, 3


def faults():
    dice = random.Random(13)
    moments = [600 + 1200 * slot + 10 * dice.randrange(60) for slot in range(DAY_S // 1200 - 1)]
    return {
        "clock_error": -1800,
        "reformat": [20_000],
        "drift": 4,
        "stray": [(at, at + PERIOD_S, dice.choice([700, 2000, 3e6])) for at in moments[::2]],
        "speed_spike": [(at, at + PERIOD_S, 190) for at in moments[1::2]],
    }


def drive_a_day(air, address, **faulty):
    """Returns each vehicle's alerts by kind, as seconds into the day, and its distance."""
    story = {"press": [(3, 0, 25), (3, 9100, 9130), (3, 20_000, 20_015)], "radio_loss": [(9000, 9600)]}
    settings = Settings("rec", PERIOD_S, backlog_per_s=1)
    scenario = Scenario(settings, vehicles=VEHICLES, address=address, duration=DAY_S, kmh=70, **story, **faulty)
    began = air.now
    start, units = scenario.begin(began)
    fleet = [air.vehicle(address=unit.address, in_service=False) for unit in units]
    for batch in range(0, DAY_S, 300):
        air.clock.shift(300)
        reports = [
            dated(unit.address, payload, began + second + 0.3 + index / 1000)
            for phase, unit in enumerate(units)
            for second in range(batch, batch + 300)
            if second % PERIOD_S == phase or second in scenario.reformat
            for index, payload in enumerate(unit.modem.step(start + second, unit.surroundings(start + second)).sent)
        ]
        ingest(reports)
    found = []
    for vehicle in fleet:
        alerts = {}
        for alert in air.alerts(vehicle=vehicle):
            alerts.setdefault(alert.kind, []).append(alert.opened_at.timestamp() - began)
        found.append((alerts, sum(trip.distance_m for trip in trips.starting(vehicle, BEGINNING, END))))
    return found


def test_a_day_with_faults_has_the_alerts_and_distances_of_one_without(air):
    air.rule(kind="input", input=3)
    air.rule(kind="overspeed", speed_kmh=100)
    roads = highlands.roads()
    for kind in ("zone_enter", "zone_exit"):
        air.rule(kind=kind, zone=air.zone(roads[0][len(roads[0]) // 2], 150))
    clean, faulty = drive_a_day(air, 0x100), drive_a_day(air, 0x200, **faults())
    assert sum(len(alerts.get("zone_enter", ())) for alerts, _ in clean) > 5
    for (true_alerts, true_m), (alerts, metres) in zip(clean, faulty, strict=True):
        assert (len(true_alerts["input"]), true_m > 300_000) == (3, True)
        assert alerts.pop("clock_wrong")
        assert alerts == {kind: pytest.approx(times, abs=2 * PERIOD_S) for kind, times in true_alerts.items()}
        assert metres == pytest.approx(true_m, rel=0.005)
