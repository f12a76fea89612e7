"""The `simulate` command, which sends emulated devices' traffic to a link."""

import signal
import time
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import closing
from dataclasses import fields
from pathlib import Path
from threading import Event
from typing import Any

from django.core.management import CommandError, CommandParser

from gateway.links import urls
from gateway.links.link import LinkError
from gateway.simulator import trackers
from gateway.simulator.field import DeadZone
from gateway.simulator.fleet import drive
from gateway.simulator.modem import MODES, Settings
from gateway.simulator.route_files import RouteError
from gateway.simulator.scenario import Scenario
from gateway.simulator.senders import Sender, open_sender
from tracking.domain import failures
from tracking.domain.address import TRACKER_KINDS, format_address, is_tracker, kind_of, parse_address
from tracking.domain.region import Region
from tracking.domain.report import RTS_INPUT
from tracking.management import base


def _within(low: float, high: float, kind: Callable[[str], float] = int) -> Callable[[str], Any]:
    """Returns an argparse type for a number from `low` to `high`."""

    def number(text: str) -> float:
        if not low <= (value := kind(text)) <= high:
            raise ArgumentTypeError(f"{text} is not between {low} and {high}")
        return value

    return number


def _numbers(build: Callable[..., Any], form: str) -> dict[str, Any]:
    """Returns the argparse options for comma-separated numbers, which are passed to `build`."""

    def parse(text: str) -> Any:
        malformed = ArgumentTypeError(f"expected {form}, not {text!r}")
        try:
            numbers = [float(part) for part in text.split(",")]
        except ValueError:
            raise malformed from None
        try:
            return build(*numbers)
        except TypeError:
            raise malformed from None
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None

    return {"type": parse, "metavar": form}


class Command(base.Command):
    help = (
        "Emulates modems, phones or trackers, to commission a site or load it. The options follow the modem's GPS menu."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        add = parser.add_argument
        seconds: dict[str, Any] = {"type": _within(0, 86_400), "default": 0, "metavar": "S"}
        during = {"action": "append", "default": [], **_numbers(lambda start, end: (start, end), "FROM_S,TO_S")}
        add("--to", required=True, metavar="URL", help="a link; for marsa+tcp:// it listens, as a serial server does")
        add(
            "--route",
            type=Path,
            metavar="FILE",
            help="NMEA log, GPX track, or roads as GeoJSON, KML and the like (default: the demo's roads)",
        )
        add("--vehicles", type=_within(1, 10_000), default=1, metavar="N")
        add("--address", type=parse_address, help="of the first vehicle; the others follow (default: 7F000001)")
        add("--speed", type=_within(0.01, 10_000, float), default=1.0, metavar="TIMES", help="faster than true time")
        add("--duration", type=_within(1, 10**8), metavar="S", help="emulated time (default: the track's, or no end)")
        add("--kmh", type=_within(1, 255, float), default=50.0, help="on roads, and on a GPX track without times")
        add("--seed", type=int, default=0)
        add("--mode", choices=MODES, default="basic")
        add("--period", type=seconds["type"], default=10, metavar="S", help="default: 10; 0 stops the reports")
        add("--distance", type=_within(0, 65_535), default=0, metavar="100M", help="also report after moving so far")
        add("--region", **_numbers(Region.of_degrees, "W,E,S,N"), help="report only inside it; in degrees")
        add("--fix-only", action="store_true")
        add("--rss-period", **seconds)
        add("--transparent-period", **seconds)
        add("--nmea", choices=("GPRMC", "GPGGA"), default="GPRMC", help="the transparent stream's sentence")
        add("--time-sync", action="store_true", help="set the modem's clock from GPS")
        add("--clock-error", type=_within(-(10**9), 10**9), default=0, metavar="S", help="of the modem's own clock")
        add("--inputs", type=_within(0, 255, lambda text: int(text, 0)), default=0, metavar="BITS", help="always on")
        add("--press", action="append", default=[], **_numbers(_press, "INPUT,FROM_S,TO_S"))
        add("--gps-loss", **during)
        add("--radio-loss", **during)
        add("--on-battery", **during)
        add("--cold-start", action="append", default=[], type=_within(0, 10**8), metavar="AT_S")
        add("--dead-zone", action="append", default=[], **_numbers(DeadZone, "LAT,LON,RADIUS_M"))
        for name, form in [("--stray", "FROM_S,TO_S,METRES"), ("--speed-spike", "FROM_S,TO_S,KMH")]:
            add(name, action="append", default=[], **_numbers(_fault, form))
        add("--no-fix", **during)
        add("--drift", type=_within(0, 1000, float), default=0.0, metavar="METRES", help="of every fix")
        add("--reformat", action="append", default=[], type=_within(0, 10**8), metavar="AT_S", help="the recorder")
        add("--app", choices=trackers.APPS, default="traccar10", help="for phone://")
        add("--key", default="", help="for phone://: the end of the URL that pairing has given")
        add("--codec", choices=trackers.CODECS, default="8E", help="for teltonika://")
        add("--udp", action="store_true", help="for teltonika:// and nmea://, in place of TCP")
        add(
            "--sos",
            action="append",
            default=[],
            type=_within(0, 10**8),
            metavar="AT_S",
            help="for phone:// and teltonika://",
        )

    def run(self, options: Namespace) -> None:
        url = _settle_on_link(options)
        settings = Settings(
            options.mode,
            options.period,
            options.distance,
            options.region,
            options.fix_only,
            options.rss_period,
            options.transparent_period,
            options.nmea,
            options.time_sync,
        )
        try:
            scenario = Scenario(
                settings, **{field.name: getattr(options, field.name) for field in fields(Scenario)[1:]}
            )
            for warning in scenario.warnings:
                self.stderr.write(f"Warning: {warning}")
            last = format_address(options.address + options.vehicles - 1)
            if is_tracker(options.address):
                last = f"{url.scheme}:{trackers.identity(options.address, options.vehicles - 1)}"
            self.say(f"Emulating {format_address(options.address)} to {last} on {url.name}; Ctrl-C stops.")
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with closing(_open(url, options)) as sender:
                start, units = scenario.begin(int(time.time()))
                sent = drive(units, sender, start, scenario.duration, options.speed, Event())
        except RouteError as error:
            raise CommandError(error) from None
        except OSError as error:
            raise CommandError(f"cannot send to {options.to}: {failures.explain(error)}") from None
        except KeyboardInterrupt:
            return
        self.say(f"Sent {sent} datagrams.")


def _settle_on_link(options: Namespace) -> urls.LinkUrl:
    """Fills in and checks the options that depend on the kind of link, and returns the link's parsed URL."""
    try:
        url = urls.parse(options.to)
    except LinkError as error:
        raise CommandError(error) from None
    kind = url.scheme if url.scheme in TRACKER_KINDS else "radio"
    emulator = trackers.EMULATORS.get(kind)
    if kind != "radio" and not emulator:
        raise CommandError(f"there is no emulator for {kind}://; try that link with a real device")
    first = emulator.first_address if emulator else "7F000001"
    options.address = parse_address(first) if options.address is None else options.address
    if kind_of(options.address) != kind:
        raise CommandError(f"for {url.scheme}:// the address must be like {first}")
    if options.sos and not (emulator and emulator.has_sos):
        raise CommandError("only phones and Teltonika units have an SOS; for a modem's panic input use --press")
    if kind != "radio":
        options.mode = "rec"
        options.press = [*options.press, *((RTS_INPUT, at, at + max(1, options.period)) for at in options.sos)]
    elif options.address + options.vehicles > 2**32:
        raise CommandError("the addresses would run past FFFFFFFF")
    return url


def _open(url: urls.LinkUrl, options: Namespace) -> Sender:
    if emulator := trackers.EMULATORS.get(url.scheme):
        return emulator(
            url.host, url.port, options.address, **{name: getattr(options, name) for name in emulator.options}
        )
    return open_sender(url)


def _fault(start: float, end: float, size: float) -> tuple[float, float, float]:
    if not 0 <= size <= 20_000_000:
        raise ValueError(f"{size:g} is not between 0 and 20000000")
    return start, end, size


def _press(line: float, start: float, end: float) -> tuple[int, float, float]:
    if line not in range(9):
        raise ValueError("INPUT is 0 to 7, or 8 for RTS")
    return int(line), start, end
