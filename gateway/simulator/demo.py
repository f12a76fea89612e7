"""`serve --demo` sets up a small site with a day of history, and then drives its fleet over real links."""

import secrets
import socket
import subprocess
import threading
import time
from contextlib import closing, suppress
from datetime import timedelta

from django.conf import settings
from django.db import transaction
from django.db.models import F, Max
from django.utils import timezone

from gateway.links.urls import LinkUrl
from gateway.protocol.payload import decode
from gateway.simulator import demo_fleet, demo_map, highlands
from gateway.simulator.fleet import drive
from gateway.simulator.senders import MasSender
from gateway.simulator.trackers import Phones
from tracking.administration import first_day, pairing, street_map
from tracking.administration.assignments import assign
from tracking.administration.audit import Actor
from tracking.domain.timing import DAY_S, date_report
from tracking.ingest.pipeline import ingest
from tracking.models import (
    Activity,
    Alert,
    Assignment,
    BaseStation,
    Driver,
    Group,
    InputProfile,
    Outage,
    Overlay,
    Radio,
    Reading,
    Rule,
    Service,
    Shift,
    User,
    Vehicle,
    Zone,
)
from tracking.places import folder, importing, loaded
from tracking.web.maps import can_draw_streets

USER = "demo"


class Demo:
    name = "demo"

    def __init__(self, link: LinkUrl, phones: LinkUrl) -> None:
        self._link = link
        self._phones = phones
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=each, daemon=True) for each in (self._drive, self._drive_contractor)]
        self._vehicles = demo_fleet.demo_vehicles()
        self._contractor = demo_fleet.contractor()
        importer = _start_importing()
        self.password = _password()
        if not Radio.objects.exists() and not Vehicle.objects.exists():
            self._organise()
        self._key = self._pair_contractor()
        now = int(time.time())
        since = int(max(now - DAY_S, (Radio.objects.aggregate(at=Max("heard_at"))["at"] or 0) + 1))
        self._units = [vehicle.unit(since, now + 10, recorder=since) for vehicle in self._vehicles]
        self._make_history(since, now)
        if importer:
            importer.wait()
        # With no street map to show, as without the maps extra or npm, the routes are drawn on their own.
        if not (loaded.current() and can_draw_streets()):
            Overlay.objects.get_or_create(name="Demo routes", defaults={"geojson": highlands.overlay()})

    @transaction.atomic
    def _organise(self) -> None:
        profile = InputProfile.objects.create(name="Standard wiring", names=demo_fleet.INPUT_NAMES, ignition=0)
        groups = {name: Group.objects.create(name=name) for name in demo_fleet.GROUPS.values()}
        for each in self._vehicles:
            if each.mapped:
                vehicle = Vehicle(
                    name=each.name, group=groups[each.group], profile=profile, plate=f"DEMO {each.number:03}"
                )
                vehicle.period_s = demo_fleet.PERIOD_S
                vehicle.save()
                assign(vehicle, each.address)
        lat, lon = highlands.TOWNS[highlands.CENTRE]
        corners = [(-6, -3), (5, -4), (7, 2), (0, 4), (-6, 3), (-6, -3)]
        ring = [[lon + east / 4000, lat + north / 4000] for east, north in corners]
        depot = Zone.objects.create(name="Depot", geometry={"type": "Polygon", "coordinates": [ring]})
        for rule in (
            Rule(name="Panic button", kind="input", input=3),
            Rule(name="Too fast", kind="overspeed", speed_kmh=90, for_s=20),
            Rule(name="Back at the depot", kind="zone_enter", zone=depot, group=groups["Road service"]),
        ):
            rule.clean()
            rule.save()
        for name, mast in highlands.MASTS.items():
            BaseStation.objects.create(address=mast.address, name=name, lat=mast.lat, lon=mast.lon)
        town = [[lon + east / 350, lat + north / 350] for east, north in corners]
        Zone.objects.create(name=highlands.CENTRE, geometry={"type": "Polygon", "coordinates": [town]})
        self._fill_the_office()
        first_day.hide()
        Activity.objects.create(name="Ploughing", input=4, group=groups["Road service"])

    def _fill_the_office(self) -> None:
        since = timezone.now().replace(minute=0, second=0, microsecond=0) - timedelta(days=1, hours=1)
        for number, van in enumerate(Vehicle.objects.filter(group__name="Delivery"), 1):
            Shift.objects.create(vehicle=van, driver=Driver.objects.create(name=f"Driver {number}"), started_at=since)
            Reading.objects.create(vehicle=van, at=since, odometer_km=41_300 + 7_000 * number, engine_h=900 * number)
            Service.objects.create(vehicle=van, name="Oil change", due_km=50_000 + 7_000 * number, every_km=15_000)

    def _pair_contractor(self) -> str:
        """Pairs the contractor's phone and returns its key, or "" if a visitor has taken the phone out of its van.

        Only a key's hash is stored, so each start pairs the phone again.
        """
        van = self._contractor
        if not Assignment.objects.filter(address=van.address).exists():
            group = Group.objects.filter(name=van.group).first()
            assign(Vehicle.objects.create(name=van.name, group=group, period_s=demo_fleet.PERIOD_S), van.address)
        held = Assignment.objects.filter(address=van.address, ended_at=None).first()
        return pairing.pair(Actor(USER, "command"), held.vehicle) if held else ""

    def _make_history(self, since: int, until: int) -> None:
        """Fills the period through the real codec and ingest, and acknowledges the alerts that have cleared in it."""
        began = timezone.now()
        for hour in range(since, until, 3600):
            reports = []
            for vehicle, unit in zip(self._vehicles, self._units, strict=True):
                for at in range(hour, min(until, hour + 3600), vehicle.history_step_s):
                    for index, payload in enumerate(unit.modem.step(at, unit.surroundings(at)).sent):
                        report = decode(payload)
                        reports.append(report)
                        report.address = unit.address
                        date_report(report, at + index / 1000)
            ingest(reports)
        past = Alert.objects.filter(raised_at__gte=began, cleared_at__isnull=False)
        past.update(
            raised_at=F("opened_at"), acknowledged_at=F("cleared_at") + timedelta(seconds=20), acknowledged_by=USER
        )
        Outage.objects.create(down_at=until - 30, up_at=time.time() + 5)

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def ready(self) -> bool:
        return self._threads[0].is_alive()

    def stop(self) -> None:
        self._stop.set()

    def _drive(self) -> None:
        with closing(MasSender(_reachable(self._link), self._link.port)) as sender:
            drive(self._units, sender, int(time.time()), None, 1, self._stop)

    def _drive_contractor(self) -> None:
        if not self._key:
            return
        now = int(time.time())
        van = self._contractor
        phone = Phones(_reachable(self._phones), self._phones.port, van.address, key=self._key)
        with closing(phone), suppress(PermissionError):  # a visitor has paired another phone, or revoked this one
            drive([van.unit(now, now, recorder=now)], phone, now, None, 1, self._stop)


def _reachable(link: LinkUrl) -> str:
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(link.host, link.host)


def phone_link() -> str:
    """Returns the URL of a phone link on any free port, because several demos may run on one machine."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"phone://127.0.0.1:{probe.getsockname()[1]}?name=phones"


def _start_importing() -> "subprocess.Popen[bytes] | None":
    """Starts an ordinary import of the demo's map in another process, which runs while the history is made."""
    if loaded.current() or importing.what_is_missing():
        return None
    extract = demo_map.write(folder.maps() / "invented-highlands.osm.pbf")
    return street_map.run_import(extract)


def _password() -> str:
    """Returns the demo user's password, which is made once and kept in a file, so that a restart logs nobody out."""
    path = settings.DATA_DIR / "password"
    user = User.objects.filter(username=USER).first() or User(username=USER)
    password = path.read_text() if path.exists() else secrets.token_urlsafe(9)
    if not user.check_password(password):
        user.set_password(password)
        user.totp_secret = ""
    user.role = "admin"
    user.is_active = True
    user.save()
    path.touch(mode=0o600)
    path.write_text(password)
    return password
