from tests.harness.datagrams import LOST, basic
from tests.harness.frames import Watcher


def test_the_alerts_socket_carries_no_positions_and_no_other_groups_alerts(site):
    (_, bus), (_, van) = site.serve().vehicle("Bus", group="Buses"), site.vehicle("Van", group="Vans")
    site.user("desk", "dispatcher")
    with site.database() as database:
        database.execute("INSERT INTO tracking_user_groups (user_id, group_id) VALUES (2, 1)")
    headers = {"Authorization": f"Bearer {site.run('token', 'desk').strip()}"}
    with site.socket(headers, "/ws/alerts") as socket, site.socket(headers) as console:
        watcher, full = Watcher(socket), Watcher(console)
        watcher.until(lambda: watcher.problems == [])
        for address in (van, bus):
            site.send(address, basic(), LOST)
        for each in (watcher, full):
            each.until(lambda: each.alerts)  # noqa: B023
    assert [alert["subject"] for alert in watcher.alerts.values()] == ["Bus"]
    assert ("49.56" in str(watcher.frames), [alert["lat"] for alert in full.alerts.values()]) == (False, [49.56])
