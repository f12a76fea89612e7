from argparse import Namespace

from django.conf import settings
from django.core.management import CommandParser

from tracking.management import base
from tracking.site import process


class Command(base.Command):
    help = "Runs one web server, on PostgreSQL and Redis."

    def add_arguments(self, parser: CommandParser) -> None:
        base.add_http(parser)

    def run(self, options: Namespace) -> None:
        process.require_shared_services("web")
        process.require_migrated()
        settings.PUBLIC_URL = settings.PUBLIC_URL or options.http.url
        process.run([], options.http, lambda: self.say(f"Morsefleet is at {settings.PUBLIC_URL}/"))
