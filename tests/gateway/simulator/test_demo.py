import re

from gateway.protocol.explain import explain
from gateway.simulator.demo_fleet import PANIC, demo_vehicles
from tests.harness.waiting import until


def test_two_minutes_show_each_kind_of_event():
    start, seen = 1_790_000_000, []
    for vehicle in demo_vehicles():
        unit = vehicle.unit(start, start + 10, recorder=1)
        for now in range(start, start + 120):
            seen += map(explain, unit.modem.step(now, unit.surroundings(now)).sent)
    assert {values["type"] for values in seen} == {"basic", "rec", "rss", "lost"}
    assert sum(values.get("radio_down", False) for values in seen) >= 5  # long enough for Radio lost
    assert any(values.get("inputs", 0) & PANIC for values in seen)
    assert any(values.get("speed_kmh") == 0 for values in seen)


def test_the_demo_is_full_from_the_start_and_leaves_the_real_database_alone(site):
    site.serve("--demo")
    assert re.search(r"Log in as demo with the password \S{12}", until(lambda: "Log in" in site.log and site.log))
    assert site.call("GET", "/api/v1/vehicles").status_code == 401
    assert site.records() == site.value("SELECT count(*) FROM tracking_vehicle") == 0
    site.env["MORSEFLEET_DATA_DIR"] += "/demo"
    site.token = site.run("token", "demo").strip()
    until(lambda: site.metric("morsefleet_link_frames_total") > 30)
    addresses = [each["address"] for each in site.items("/vehicles") + site.items("/radios/unmapped")]
    assert (len(addresses), sum(address.startswith("phone:") for address in addresses)) == (31, 1)
    assert len(site.items("/vehicles/1/trips")) > 20
    cells = [cell["properties"] for cell in site.api("/coverage")["features"]]
    assert len({cell["base"] for cell in cells} - {None}) == 3
    assert any(cell["no_signal"] == cell["samples"] for cell in cells)
