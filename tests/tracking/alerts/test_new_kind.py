"""A new kind of alert rule takes two files, or three if it needs a field of its own."""

import time

import pytest
from django.utils import timezone

from tests.harness.datagrams import NO_RADIO, north, rec
from tests.harness.source import copy_of_the_source
from tests.harness.waiting import until
from tracking.alerts import items
from tracking.domain.alert_kinds import ALERT_KINDS
from tracking.models import Alert

CONDITION = """

def is_slow(rule: Rule, now: Situation) -> bool | None:
    return None if now.report.speed_kmh is None else now.report.speed_kmh < rule.least_kmh
"""
ENTRY = """
    AlertKind(
        "crawling",
        "warning",
        _("Crawling"),
        _("Under %(least_kmh)s km/h for %(duration)s."),
        rule=RuleKind(needs=("least_kmh",), takes={"for_s": 20}, condition=conditions.is_slow),
    ),
"""
FIELD = """    least_kmh = models.PositiveSmallIntegerField(_("Least speed"), null=True, blank=True)\n"""


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def test_a_toy_kind_goes_from_its_form_and_the_api_to_alerts_messages_and_metrics(site, webhook, tmp_path_factory):
    source = copy_of_the_source(tmp_path_factory.mktemp("source"))
    edit(
        source / "tracking/domain/conditions.py",
        "None = None\n\n    def is_in",
        "None = None\n    least_kmh: int = 0\n\n    def is_in",
    )
    edit(source / "tracking/domain/conditions.py", "\n\ndef is_idling", f"{CONDITION}\n\ndef is_idling")
    edit(source / "tracking/domain/alert_kinds.py", "\n)\nBY_NAME", f"{ENTRY})\nBY_NAME")
    edit(source / "tracking/models/rule.py", "    enabled = ", f"{FIELD}    enabled = ")
    site.env["PYTHONPATH"] = str(source)
    site.run("makemigrations", "tracking")
    site.serve()
    browser, form = site.log_in("admin"), f"{site.url}/admin/rules/add"
    assert "&quot;crawling&quot;: [&quot;least_kmh&quot;, &quot;for_s&quot;]" in browser.get(form).text
    assert "needs this" in browser.post(form, {"name": "Jam", "kind": "crawling"}).text
    assert (
        "Least speed: 10, 20 s"
        in browser.post(form, {"name": "Jam", "kind": "crawling", "least_kmh": 10, "enabled": 1}).text
    )
    added = site.api("/rules", {"name": "Queue", "kind": "crawling", "least_kmh": 3, "enabled": False})
    assert (added["least_kmh"], added["for_s"]) == (3, 20)
    site.api(f"/rules/{added['id']}", {"least_kmh": 4}, "PATCH")
    assert [rule["least_kmh"] for rule in site.items("/rules") if rule["kind"] == "crawling"] == [10, 4]
    site.api("/destinations", {"name": "Duty", "url": webhook.url, "kinds": ["crawling"]})

    _truck, address = site.vehicle(period_s=3600)
    start = int(time.time()) - 100
    speeds = [30, 5, 5, 5, 30, 5, 30, 5, 5, 5]
    records = [rec(n + 1, start + 10 * n, north(30 * n), speed, flags=NO_RADIO) for n, speed in enumerate(speeds)]
    site.send(address, *records[5:])
    until(lambda: site.metric('morsefleet_alerts_open{kind="crawling"}') == 1)
    site.send(address, *records[:5])  # a backlog is judged by the same condition
    until(lambda: len(webhook.messages) == 2)
    alerts = site.items("/alerts?kind=crawling")
    assert [(a["title"], a["explanation"], a["cleared_at"] is None) for a in alerts] == [
        ("Jam", "Under 10 km/h for 20 s.", False),
        ("Jam", "Under 10 km/h for 20 s.", True),
    ]


@pytest.mark.parametrize("kind", [*(each.name for each in ALERT_KINDS), "from_a_later_release"])
def test_an_alert_whose_words_cannot_be_made_still_gets_out(kind):
    item = items.item(Alert(kind=kind, cause=kind, opened_at=timezone.now(), label="Link"))
    assert item["title"]
    assert "%(" not in item["explanation"]
