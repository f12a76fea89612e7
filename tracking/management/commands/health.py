import socket
from argparse import Namespace

from django.core.management import CommandError, CommandParser

from tracking import clock
from tracking.live import health
from tracking.management import base
from tracking.timekeeping import site_time


class Command(base.Command):
    help = "Exits with 0 if a gateway on this host, or any worker, is doing its job. For health checks."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("part", choices=("gateway", "worker"))

    def run(self, options: Namespace) -> None:
        site_time.borrow()
        beats = health.read_beats()
        here = {key: status for key, status in beats.gateways.items() if status["host"] == socket.gethostname()}
        if options.part in health.assess(here, beats.worker_at, True, clock.now())["problems"]:
            raise CommandError(f"no {options.part} has reported lately")
        if options.part == "gateway" and health.is_ingest_stuck(here, clock.now()):
            raise CommandError("the gateway cannot store what it receives")
        self.say("ok")
