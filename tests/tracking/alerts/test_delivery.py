from datetime import time

import pytest
from django.utils import timezone

from tests.harness.datagrams import LOST, basic, rec
from tests.harness.receivers import Webhook
from tests.harness.waiting import until
from tracking.alerts import handling, outbox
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
        ({"hours_from": time(11), "hours_to": time(6)}, True),
        ({"hours_from": time(12), "hours_to": time(6)}, True),
        ({"hours_from": time(12, 1), "hours_to": time(6)}, False),
        ({"hours_from": time(3), "hours_to": time(3)}, True),
        ({"escalation_only": True}, False),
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
    air.links = [{"id": 7, "name": "Modem", "broken_at": air.now, "traffic_at": None, "error": "x"}]
    keep_sending(air, 1, 1)
    assert webhook.titles[1:] == ["Modem: Link down"]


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
    assert outbox.claim(duty.pk, timezone.now())
    assert outbox.claim(duty.pk, timezone.now()) is None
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
    outbox.try_again_now(Destination.objects.get(), timezone.now())  # as when it is saved
    air.deliver()
    assert webhook.titles[6:] == ["Truck: Panic"]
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


def keep_sending(air, seconds, step):
    for _ in range(seconds // step):
        air.deliver()
        air.wait(step)
    air.deliver()


@pytest.mark.parametrize("others", [",gone@example.org", "&cc=gone@example.org", "&bcc=gone@example.org"])
def test_those_beside_a_dead_recipient_get_one_message_and_the_log_names_it(air, mailbox, admin, others):
    Destination.objects.create(name="Duty", url=mailbox.url + others)
    air.send(air.vehicle(in_service=False), LOST)
    keep_sending(air, 1200, 60)
    assert mailbox.recipients == ["duty@example.org"]
    logged = Delivery.objects.get()
    assert (logged.status, logged.due_at, air.alerts("delivery_failing")) == ("sent", None, [])
    assert "550" in logged.error
    assert "gone@example.org" in logged.error
    assert "Sent to some" in admin.get("/admin/deliveries").text


def test_a_recipient_that_was_refused_for_a_while_gets_it_later_and_holds_up_no_recovery(air, mailbox):
    Destination.objects.create(name="Duty", url=f"{mailbox.url}&cc=gone@example.org")
    air.send(truck := air.vehicle(in_service=False), LOST)
    keep_sending(air, 60, 20)
    air.send(truck, basic())
    keep_sending(air, 60, 20)
    assert mailbox.recipients == ["duty@example.org"] * 2
    mailbox.refused.clear()
    keep_sending(air, 120, 20)
    assert mailbox.recipients == ["duty@example.org"] * 2 + ["gone@example.org"] * 2
    assert list(Delivery.objects.values_list("error", "due_at")) == [("", None)] * 2


def test_a_message_that_gets_no_answer_is_repeated_ever_more_rarely_until_it_is_acknowledged(air, login, webhook):
    Destination.objects.create(name="Duty", url=f"{webhook.url}?rto=0.1")
    webhook.delay_s = 1
    air.send(air.vehicle(in_service=False), LOST)
    keep_sending(air, 120, 5)
    until(lambda: len(webhook.messages) == 4)  # at 0, 15, 45 and 105 s
    assert (Delivery.objects.get().attempts, "may or may not" in Delivery.objects.get().error) == (4, True)
    handling.acknowledge(Alert.objects.all(), login("dispatcher").user)
    keep_sending(air, 600, 60)
    assert list(Delivery.objects.values_list("status", "attempts", "due_at")) == [("unanswered", 4, None)]


@pytest.mark.parametrize(
    ("retry_after", "wait_s"), [("200", 200), ("Wed, 10 Jun 2026 10:03:20 GMT", 200), ("1e99", 3600), ("soon", 2)]
)
def test_retry_after_pauses_the_whole_destination(air, webhook, retry_after, wait_s):
    destination(webhook)
    webhook.status, webhook.headers = 429, {"Retry-After": retry_after}
    air.send(air.vehicle(in_service=False), LOST)
    air.deliver()
    webhook.status, webhook.headers = 200, {}
    if wait_s > 2:
        air.send(air.vehicle(in_service=False), LOST)
    air.wait(wait_s - 1)
    air.deliver()
    assert webhook.attempts == 1
    air.wait(1)
    air.deliver()
    assert not Delivery.objects.exclude(status="sent").exists()


def test_a_services_rate_limit_holds_between_messages_and_a_panic_goes_first(air, mailbox):
    destination(mailbox)  # Apprise allows mail one a second
    air.rule("Panic", kind="input", input=0)
    for name, payload in [("A", LOST), ("B", LOST), ("C", basic(inputs=1))]:
        air.send(air.vehicle(name, in_service=False), payload)
    for count in (1, 2, 3):
        air.deliver()
        assert [mail["Subject"] for mail in mailbox.messages] == ["C: Panic", "A: GPS lost", "B: GPS lost"][:count]
        air.wait(1)


def test_an_sms_has_its_heading_once_and_fits(air, webhook):
    Destination.objects.create(name="SMS", url=f"smseagle://token@127.0.0.1:{webhook.server_port}/+420601234567")
    webhook.body = b'{"result": {"status": "ok"}}'
    air.rule("Panic", kind="input", input=0)
    air.send(truck := air.vehicle("Plough 4"), basic(inputs=1))
    air.deliver()
    assert webhook.messages[0]["params"]["message"].splitlines() == [
        *("Plough 4: Panic", "12:00", "49.56000, 16.07000", "DI0: on.", f"http://testserver/?vehicle={truck.pk}")
    ]


def test_a_short_message_keeps_both_ends_of_a_long_heading(air, webhook):
    destination(webhook, short=True)
    air.rule("Very " * 15 + "urgent", kind="input", input=0)
    air.send(air.vehicle("Plough " * 14), basic(inputs=1))
    air.deliver()
    text = webhook.messages[0]["message"]
    assert (len(text), text[:6], text[-6:]) == (160, "Plough", "urgent")


def test_a_destination_that_fails_for_five_minutes_is_an_alert_that_the_others_get(air, own, webhook):
    broken = own(Webhook())
    broken.status = 503
    Destination.objects.create(name="Pager", url=broken.url)
    destination(webhook, kinds=["delivery_failing"])
    air.send(air.vehicle(in_service=False), LOST)
    keep_sending(air, 290, 10)
    assert air.alerts("delivery_failing") == []
    keep_sending(air, 10, 10)
    assert webhook.titles == ["Pager: Notifications failing"]
    broken.status = 200
    keep_sending(air, 70, 10)
    assert webhook.titles[1:] == ["Cleared: Pager: Notifications failing"]
    assert broken.titles == ["Truck: GPS lost"]


@pytest.mark.parametrize("change", [{"enabled": False}, {"groups": ["Buses"]}])
def test_what_a_destination_may_no_longer_have_is_cancelled(air, admin, webhook, change):
    Group.objects.create(name="Buses")
    duty, webhook.status = destination(webhook), 503
    air.send(truck := air.vehicle(in_service=False), LOST)
    keep_sending(air, 300, 60)
    air.send(truck, basic())
    admin.patch(f"/api/v1/destinations/{duty.pk}", change, "application/json")
    webhook.status = 200
    keep_sending(air, 1, 1)
    assert list(Delivery.objects.values_list("status", "due_at")) == [("cancelled", None)] * 2
    assert (webhook.messages, air.alerts("delivery_failing", cleared_at=None)) == ([], [])


def test_outages_every_two_minutes_go_into_the_digest(air, webhook):
    destination(webhook)
    truck = air.vehicle(period_s=10)
    for _ in range(5):
        air.send(truck, basic())
        keep_sending(air, 120, 20)
    truck.in_service = False
    truck.save()
    air.send(truck, basic())
    keep_sending(air, 900, 20)
    assert webhook.titles == ["Truck: Radio lost", "Cleared: Truck: Radio lost"] * 3 + ["Truck: repeated alerts"]
    assert "2 × Radio lost (cleared)" in webhook.messages[-1]["message"]


def test_a_panic_every_two_minutes_is_never_put_off(air, webhook):
    destination(webhook)
    air.rule("Panic", kind="input", input=0)
    truck = air.vehicle(in_service=False)
    for count in range(1, 6):
        air.send(truck, rec(2 * count, inputs=1), rec(2 * count + 1))
        air.deliver()
        assert webhook.titles.count("Truck: Panic") == count
        air.wait(120)


def test_the_digests_of_two_links_are_not_mixed(air, webhook):
    destination(webhook)
    for _ in range(5):
        for broken in (True, False):
            state = {"broken_at": air.now if broken else None, "traffic_at": air.now + 1, "error": "x"}
            air.links = [{"id": number, "name": f"Link {number}"} | state for number in (1, 2)]
            air.wait(5)
            air.deliver()
    keep_sending(air, 300, 300)
    assert sorted(webhook.titles[12:]) == ["Link 1: repeated alerts", "Link 2: repeated alerts"]
