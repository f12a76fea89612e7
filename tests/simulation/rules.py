"""The rules that the product is held to. Each `check_` method raises Broken, with what went wrong."""

from collections import Counter
from datetime import datetime

from django.conf import settings
from django.utils import timezone

from tests.harness.datagrams import HERE
from tests.simulation.clocks import DAY, HOUR
from tracking.alerts import wording
from tracking.domain.instants import BEGINNING, END
from tracking.domain.report import SOS
from tracking.history import records
from tracking.models import Alert, Delivery, Destination

PRIVATE_LON = HERE[1] + 0.056  # only a private trip goes so far east
_RAISED_WITHIN_S = 35  # a recorder's wrong clock takes three records to understand
_SENT_WITHIN_S = 15
_LOST_WITHIN_S = 55


class Broken(AssertionError):
    pass


def require(condition, rule, detail):
    if not condition:
        raise Broken(f"{rule}: {detail}")


class Judge:
    def __init__(self, world):
        self.world = world
        self.truth = world.truth
        self._seen_at = {}  # by alert
        self._messages_checked = 0
        self._listening_since = world.clocks.now

    @property
    def now(self):
        return self.world.clocks.now

    def note_restart(self):
        self._listening_since = self.now

    def check_alarms(self):
        alerts = list(Alert.objects.select_related("vehicle").order_by("pk"))
        for alert in alerts:
            if alert.pk not in self._seen_at:
                self._seen_at[alert.pk] = self.now
                self._check_cause(alert)
        self._check_presses(alerts)
        self._check_messages(alerts)
        self._check_silences(alerts)

    def _check_cause(self, alert):
        rule = "no critical alert without its cause"
        if alert.vehicle_id is None:
            require(alert.kind in self.truth.site_troubles, rule, f"{alert.kind} opened")
            self.truth.owed_site_alerts.discard(alert.kind)
        elif alert.severity == "critical":
            waiting = [p for p in self.truth.presses if p.kind == alert.kind and p.reached_at and not p.alert]
            own = [p for p in waiting if p.vehicle == alert.vehicle_id]
            if not own and alert.vehicle_id not in self.truth.may_reopen:
                own = [p for p in waiting if alert.vehicle_id in self._possible_vehicles(p)]
            if own:
                min(own, key=lambda press: not press.counts).alert = alert.pk
            else:
                require(alert.vehicle_id in self.truth.may_reopen, rule, f"{alert.kind} opened for {alert.vehicle}")
                self.truth.may_reopen.remove(alert.vehicle_id)

    def _device_of(self, press):
        addresses = {each.address for each in self.truth.received if each.press is press}
        return next((device for device in self.world.devices if device.address in addresses), None)

    def _possible_vehicles(self, press):
        """At first a slow clock cannot be told from a backlog, and behind a wrong clock no swap can be dated."""
        device = self._device_of(press)
        return {device.vehicle, *device.past_vehicles} if device else set()

    def _check_presses(self, alerts):
        rule, by_id = "every press becomes an alert of the right vehicle", {alert.pk: alert for alert in alerts}
        for press in self.truth.presses:
            if not (press.counts and press.reached_at):
                continue
            if self.now - max(press.reached_at, self._listening_since) < _RAISED_WITHIN_S:
                continue
            press.counts = False  # it is checked once
            what = f"the {press.kind} of vehicle {press.vehicle}, {self.now - press.at:.0f} s ago"
            require(press.alert, rule, f"{what}, raised none")
            if (alert := by_id.get(press.alert)) and self._can_be_placed(press):
                require(alert.vehicle_id == press.vehicle, rule, f"{what}, went to {alert.vehicle}")

    def _can_be_placed(self, press):
        own = [each for each in self.truth.received if each.press is press]
        if any(each.claimed_at and abs(each.claimed_at - each.made_at) > 2 for each in own):
            return False
        return press.reached_at - press.at < 11 or "server_clock" not in self.truth.site_troubles

    def _check_messages(self, alerts):
        for sent_at, destination, text in self.world.server.sent[self._messages_checked :]:
            self._check_message(sent_at, destination, text)
        self._messages_checked = len(self.world.server.sent)
        if waiting := [a for a in alerts if a.vehicle_id and a.severity == "critical" and not a.acknowledged_at]:
            deliveries = list(Delivery.objects.filter(alert__in=waiting).exclude(event="cleared"))
            for alert in waiting:
                self._check_sending(alert, [each for each in deliveries if each.alert_id == alert.pk])

    def _check_message(self, sent_at, destination, text):
        require(destination != "north" or "South" not in text.body, "no other group's data", text.title)
        if text.title.startswith("Cleared: ") and text.title.endswith("Panic"):
            number = int(text.title.split(":")[1].split()[-1])
            vehicle = list(self.truth.groups)[number]
            holders = [each for each in self.world.devices if vehicle in (each.vehicle, *each.past_vehicles)]
            presses = [p for p in self.truth.presses if p.vehicle == vehicle and p.kind == "input"]
            is_first_and_held = len(presses) == 1 and any(d.is_down and d.press is presses[0] for d in holders)
            require(not is_first_and_held, "no all-clear without its cause", f"{text.title}, with the button down")
        if destination == "office":
            last = datetime.fromisoformat(text.body.partition("&last=")[2][:10])
            ended_at = timezone.make_aware(last).timestamp() + DAY
            require(ended_at < sent_at + DAY, "no report of a day that is still to come", text.title)

    def _check_sending(self, alert, deliveries):
        rule, what = "a press is sent, or says why not and until when", f"alert {alert.pk} of {alert.vehicle}"
        if any(each.sent_at for each in deliveries):
            return
        words = wording.progress(alert)
        require(words, rule, f"{what} is not sent, and says nothing")
        if any(each.status == "held" for each in deliveries):
            is_retried = self.world.server.failing or any(each.first_tried_at for each in deliveries)
            require("digest" in words or is_retried, rule, f"{what} waits for a digest, and says: {words}")
            unanswered = Alert.objects.filter(vehicle=alert.vehicle_id, cause=alert.cause, acknowledged_at=None)
            require(
                unanswered.count() > 1 or self._seen_at[alert.pk] < self.now,
                rule,
                f"{what} waits behind acknowledged ones",
            )
        elif alert.waiting_for == "shelved":
            until = self.truth.shelved_until.get(alert.vehicle_id, 0)
            downtime_excuses = self._listening_since > until - 45
            overdue_s = self.now - max(until, self._listening_since + 45 * downtime_excuses)
            require(overdue_s < _SENT_WITHIN_S, rule, f"{what} waits for a shelf that ended {overdue_s:.0f} s ago")

    def _check_silences(self, alerts):
        lost = {alert.vehicle_id for alert in alerts if alert.kind == "radio_lost" and not alert.cleared_at}
        for device in self.world.devices:
            if device.link == "mas" and device.dead_since and device.vehicle not in lost:
                heard = [each for each in self.truth.received if each.address == device.address]
                silent_s = self.now - max(device.dead_since, self._listening_since)
                is_excused = not heard or device.past_vehicles or silent_s < _LOST_WITHIN_S
                require(is_excused, "a silent radio is lost", f"{device} has been silent for {silent_s:.0f} s")

    def check_the_end(self):
        require(not self.truth.owed_site_alerts, "the site tells of its troubles", f"no {self.truth.owed_site_alerts}")
        self._check_all_sent()
        self._check_records()
        self._check_backups()
        self._check_viewer()

    def _check_all_sent(self):
        rule = "a press is sent, or says why not and until when"
        for alert in Alert.objects.filter(severity="critical", acknowledged_at=None).exclude(vehicle=None):
            sent = alert.deliveries.exclude(sent_at=None)
            require(sent.exists(), rule, f"alert {alert.pk} of {alert.vehicle} was never sent")
            escalated = sent.filter(event="escalated").exists() and Destination.objects.filter(name="chief").exists()
            require(escalated, rule, f"alert {alert.pk} of {alert.vehicle} was never escalated")

    def _check_records(self):
        rule, by_address = "every record is stored once, and stays", {}
        for datagram in self.truth.received:
            if datagram.lat is not None:
                by_address.setdefault(datagram.address, []).append(datagram)
        for address, datagrams in by_address.items():
            stored = [each for each in records.read(address, BEGINNING, END) if each.lat and not _is_call(each)]
            counts, times = Counter(each.lat for each in stored), {each.lat: each.at for each in stored}
            is_always_right = all(each.claimed_at == int(each.made_at) for each in datagrams)
            for each in datagrams:
                what = f"the record that {address:X} made {self.now - each.made_at:.0f} s ago"
                # A slow clock takes three records to understand. Until then a record is as old as it says.
                age_s = self.now - min(each.made_at, each.claimed_at or each.made_at)
                may_be_gone = self.truth.retention_s and age_s > self.truth.retention_s - HOUR
                is_call = each.press is not None and each.press.kind == "sos"
                require(counts[each.lat] <= 1, rule, f"{what} is stored {counts[each.lat]} times")
                require(counts[each.lat] or may_be_gone or is_call, rule, f"{what} is gone")
                if is_always_right and counts[each.lat] and each.reached_at > self.truth.misdated_until:
                    off_s = times[each.lat] - each.claimed_at
                    require(off_s == 0, "a record that carries the true time keeps it", f"{what} is off by {off_s} s")

    def _check_backups(self):
        made = sorted(float(file.read_text()) for file in settings.BACKUP_DIR.glob("*.sqlite3"))
        logged = self.world.server.backups_made
        is_spread = len(made) < 2 or made[-1] - made[0] >= min(HOUR, logged[-1] - logged[0])
        require(is_spread, "backups rotate only as time passes", f"those of {logged} have left {made}")

    def _check_viewer(self):
        def get(path):
            return self.world.viewer.get(f"/api/v1{path}")

        own = {vehicle for vehicle, group in self.truth.groups.items() if group == "North"}
        alerts = get("/alerts").json()["items"]
        strangers = {alert["vehicle"] for alert in alerts} - own - {None}
        require(not strangers, "no other group's data", f"a viewer got the alerts of {strangers}")
        other = min(self.truth.groups.keys() - own)
        require(get(f"/vehicles/{other}/positions").status_code == 404, "no other group's data", "positions")
        if self.truth.has_private_trip:
            fixes = [fix for vehicle in own for fix in get(f"/vehicles/{vehicle}/positions").json()["items"]]
            for shown in (*alerts, *fixes):
                require((shown["lon"] or 0) < PRIVATE_LON, "no private place", f"a viewer got {shown}")


def _is_call(report):
    """A phone's SOS repeats its last fix."""
    return bool(report.flags & SOS)
