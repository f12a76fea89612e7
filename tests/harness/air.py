"""The product in this process, with a clock that the test moves."""

import itertools
import time

from django.utils import timezone

from gateway.protocol.payload import decode
from tests.harness.datagrams import square
from tracking.administration import assignments
from tracking.alerts import courier, deadlines, outbox
from tracking.domain.timing import date_report
from tracking.fleet import radios
from tracking.ingest.pipeline import ingest
from tracking.models import Alert, Destination, Gateway, Rule, Vehicle, Zone


def dated(address, payload, arrived, link=0):
    report = decode(payload)
    report.address, report.link = address, link
    date_report(report, arrived)
    return report


class Air:
    def __init__(self, clock):
        self.clock, self.links, self._addresses = clock, [], itertools.count(0x690F8011)

    @property
    def now(self):
        return int(time.time())

    def vehicle(self, name="Truck", address=None, **fields):
        vehicle = Vehicle.objects.create(name=name, **fields)
        assignments.assign(vehicle, address or next(self._addresses))
        return vehicle

    def rule(self, name="Rule", **fields):
        rule = Rule(name=name, **fields)
        rule.full_clean()
        rule.save()
        return rule

    def zone(self, centre, metres=1000, name="Depot"):
        return Zone.objects.create(name=name, geometry=square(centre, metres))

    def send(self, source, *payloads, link=0):
        """In one batch."""
        address, reports = getattr(source, "address", source), []
        for payload in payloads:
            self.clock.shift(1e-5)
            reports.append(dated(address, payload, time.time(), link))
        return ingest(reports)

    def state(self, source):
        address = getattr(source, "address", source)
        return radios.read([address]).get(address)

    def wait(self, seconds, step=None, behind_s=0):
        """Time passes with a gateway listening and a worker sweeping."""
        for _ in range(seconds // (step or seconds)):
            self.clock.shift(step or seconds)
            now, status = time.time(), {"links": self.links, "host": "test"}
            Gateway("test", now, now - behind_s, status=status).save()
            self.sweep(now)

    def sweep(self, now, working_since=0):
        for job in (deadlines.check_site, deadlines.check_silences, deadlines.review_alerts):
            job(now, working_since)

    def alerts(self, kind=None, **conditions):
        return list(Alert.objects.filter(**conditions, **({"kind": kind} if kind else {})).order_by("opened_at", "pk"))

    def deliver(self):
        """Sends all that is due, as the courier's threads would."""
        for destination in Destination.objects.all():
            while (claimed := outbox.claim(destination.pk, timezone.now())) is not None:
                if claimed:
                    outbox.mark(claimed, courier.send(claimed), timezone.now())
