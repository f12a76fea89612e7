"""The product in this process, with a clock that the test moves."""

import itertools
import time

from django.utils import timezone

from gateway.protocol.payload import decode
from tests.harness.datagrams import NO_RADIO, north, rec, square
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
        self._numbers = itertools.count(1)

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

    def play(self, source, steps, step_s=10, clock_error_s=0, **fields):
        """Live records, one after another. Each step has fields for `rec`."""
        address = getattr(source, "address", source)  # A vehicle's address costs a query, so it is read once.
        for step in steps:
            self.clock.shift(step_s)
            self.send(address, rec(next(self._numbers), self.now + clock_error_s, **fields | step))

    def play_late(self, source, steps, step_s=10, order=1):
        """The same as a backlog, one at a time, behind a live record that is like the last."""
        late = [rec(next(self._numbers), self.now + step_s * n, flags=NO_RADIO, **step) for n, step in enumerate(steps)]
        self.clock.shift(step_s * (len(steps) - 1))
        self.play(source, steps[-1:], step_s)
        self.clock.shift(200)
        address = getattr(source, "address", source)
        for payload in late[::order]:
            self.send(address, payload)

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
                outbox.mark(claimed, courier.send(claimed.deliveries), timezone.now())


def parked(metres, count, **fields):
    """So far north of HERE, for `Air.play`."""
    return [{"place": north(metres), "speed": 0} | fields] * count


def driving(start_m, end_m, speed=54, step_s=10, **fields):
    """Without the two ends."""
    stride = round(speed / 3.6 * step_s) * (1 if end_m > start_m else -1)
    return [{"place": north(metres), "speed": speed} | fields for metres in range(start_m + stride, end_m, stride)]
