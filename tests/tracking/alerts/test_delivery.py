from datetime import time

import pytest
from django.utils import timezone

from tests.harness.datagrams import LOST, basic, rec
from tests.harness.receivers import Webhook
from tests.harness.services import spare_port
from tests.harness.waiting import until
from tracking.alerts import courier, handling, transport
from tracking.models import Alert, Delivery, Destination, Group, InputProfile


def destination(receiver, **fields):
    return Destination.objects.create(name="Duty", url=receiver.url, **fields)


def test_a_message_says_who_what_when_and_where_and_a_recovery_follows(air, webhook):
    destination(webhook)
    wiring = InputProfile.objects.create(name="Wiring", names=["Door", *[""] * 8])
    truck = air.vehicle("Plough 4", profile=wiring)
    air.rule("Open on the road", kind="input", input=0)
    air.send(truck, rec(1, inputs=1))
    air.deliver()
    air.send(truck, rec(2, air.now + 5))
    air.deliver()
    assert webhook.titles == ["Plough 4: Open on the road", "Cleared: Plough 4: Open on the road"]
    assert webhook.messages[0]["message"].splitlines()[1:] == [
        *("Door: on.", "Began: 2026-06-10 12:00:00 CEST", "Last position: 49.56000, 16.07000"),
        f"http://testserver/?vehicle={truck.pk}",
    ]


def test_mail_is_in_the_destinations_language_and_a_name_stays_text(air, mailbox):
    destination(mailbox, language="cs")
    air.send(air.vehicle("Žďár <b>1</b>\r\nBcc: x@example.org"), LOST)
    air.deliver()
    [mail] = mailbox.messages
    assert (mail["Subject"], mail["Bcc"]) == ("Žďár <b>1</b> Bcc: x@example.org: Ztráta GPS", None)
    assert "10. 6. 2026 12:00:00" in mail.get_body(["plain"]).get_content()
    assert mail.get_body(["html"]) is None


@pytest.mark.parametrize(
    ("scope", "wanted"),
    [
        ({"kinds": ["gps_lost"], "min_severity": "warning"}, True),
        ({"kinds": ["input"]}, False),
        ({"min_severity": "critical"}, False),
        ({"hours_from": time(12), "hours_to": time(13)}, True),
        ({"hours_from": time(22), "hours_to": time(12)}, False),
        ({"hours_from": time(22), "hours_to": time(12, 1)}, True),
        ({"enabled": False}, False),
    ],
)
def test_a_destination_gets_only_what_is_in_its_scope(air, webhook, scope, wanted):
    destination(webhook, **scope)
    air.send(air.vehicle(), LOST)
    assert Delivery.objects.exists() == wanted


def test_a_destination_limited_to_a_group(air, webhook):
    destination(webhook).groups.add(group := Group.objects.create(name="Buses"))
    air.send(air.vehicle("Bus", group=group), LOST)
    air.send(air.vehicle("Van"), LOST)
    air.deliver()
    assert webhook.titles == ["Bus: GPS lost"]


def test_a_failure_is_logged_and_retried_and_the_recovery_waits_its_turn(air, webhook):
    destination(webhook)
    truck, webhook.status = air.vehicle(period_s=3600), 503
    air.send(truck, LOST)
    air.send(truck, basic())
    attempts = []
    for _ in range(7):
        air.deliver()
        attempts.append(webhook.attempts)
        air.wait(1)
    assert attempts == [1, 1, 2, 2, 2, 2, 3]
    assert "503" in Delivery.objects.get(event="opened").error
    webhook.status = 200
    for _ in range(2):
        air.wait(10)
        air.deliver()
    assert webhook.titles == ["Truck: GPS lost", "Cleared: Truck: GPS lost"]


def test_a_claim_is_a_lease_that_a_dead_worker_loses(air, webhook):
    duty = destination(webhook)
    air.send(air.vehicle(), LOST)
    assert courier.claim(duty.pk, timezone.now())
    assert courier.claim(duty.pk, timezone.now()) is None
    air.wait(16)
    air.deliver()
    assert webhook.titles == ["Truck: GPS lost"]


def test_flapping_becomes_a_digest_but_another_cause_gets_through(air, webhook):
    destination(webhook)
    truck = air.vehicle(period_s=3600)
    air.rule("Panic", kind="input", input=0)
    for _ in range(20):
        for payload in (LOST, basic(at=air.now + 2)):
            air.send(truck, payload)
            air.deliver()
            air.wait(2)
    assert webhook.titles == ["Truck: GPS lost", "Cleared: Truck: GPS lost"] * 3
    air.send(truck, basic(inputs=1))
    air.deliver()
    air.wait(300)
    air.deliver()
    assert webhook.titles[6:] == ["Truck: Panic", "Truck: repeated alerts"]
    assert "17 × GPS lost (cleared)" in webhook.messages[-1]["message"]
    assert not Delivery.objects.exclude(due_at=None).exists()


def test_only_an_alert_that_nobody_acknowledges_escalates(air, login, own, webhook):
    chief = own(Webhook())
    destination(webhook, escalate_to=destination(chief, escalation_only=True), escalate_after_s=60)
    for name in ("Seen", "Missed"):
        air.send(air.vehicle(name), LOST)
    air.wait(59)
    air.deliver()
    handling.acknowledge(Alert.objects.filter(vehicle__name="Seen"), login("dispatcher").user)
    assert chief.titles == []
    air.wait(2)
    air.deliver()
    assert chief.titles == ["Not acknowledged: Missed: GPS lost"]


def test_a_shelved_vehicle_is_quiet_until_the_shelf_ends(air, webhook):
    destination(webhook)
    handling.shelve(truck := air.vehicle(period_s=3600), 100)
    air.send(truck, LOST, basic(), LOST)
    air.wait(99)
    assert (len(air.alerts()), Delivery.objects.count()) == (2, 0)
    air.wait(2)
    air.deliver()
    assert webhook.titles == ["Truck: GPS lost"]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mailtos://duty:s3cret@mail.example.org:587?to=a@example.org", "mailtos://mail.example.org:587/•••"),
        ("json://10.0.0.5/hook/s3cret?+Authorization=s3cret", "json://10.0.0.5/•••"),
        ("tgram://123456789:s3cretAAAAAAAAAAAAAAAAAAAAAAAAAAAAA/42", "tgram://•••"),
        ("json://admin:p@ssw0rd/x@h.example/hook", "json://•••"),
        ("ntfy://s3cret", "ntfy://•••"),
        ("pover://s3cretuser@s3crettoken", "pover://•••"),
    ],
)
def test_secrets_are_masked(url, shown):
    assert transport.masked(url) == shown


def test_the_real_error_is_shown_without_the_secrets():
    error = transport.send(
        f"json://duty:pa%24%24word@127.0.0.1:{spare_port()}/s3cret", transport.Message("t", "b", "info")
    ).error
    assert "Connection refused" in error
    assert not any(secret in error for secret in ("s3cret", "pa$$word", "pa%24%24word"))


def test_a_hanging_destination_delays_neither_the_others_nor_ingest(site, own, webhook):
    hanging = own(Webhook())
    hanging.open.clear()
    site.serve()
    for receiver in (hanging, webhook):
        site.api("/destinations", {"name": "Duty", "url": f"{receiver.url}?rto=120"})
    for count in (1, 2, 3):
        site.send(site.vehicle()[1], LOST)
        until(lambda: len(webhook.messages) == count and hanging.attempts)  # noqa: B023
    assert (hanging.attempts, hanging.messages) == (1, [])
    hanging.open.set()
    until(lambda: len(hanging.messages) == 3)


def test_one_bad_recipient_does_not_flood_the_others(air, mailbox):
    Destination.objects.create(name="Duty", url=f"{mailbox.url},gone@example.org")
    air.send(air.vehicle(in_service=False), LOST)
    for _ in range(6):
        air.deliver()
        air.wait(60)
    assert len(mailbox.messages) == 3
    assert (Delivery.objects.get().due_at, "550" in Delivery.objects.get().error) == (None, True)
