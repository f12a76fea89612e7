"""The `gateway` command, which runs one gateway of a scaled-out site."""

from argparse import Namespace

from django.core.management import CommandParser

from gateway.management.listening import add_listen, link_urls, open_gateway
from tracking.management import base
from tracking.site import process


class Command(base.Command):
    help = "Runs one gateway, on PostgreSQL and Redis. It starts and spools even while the database is down."

    def add_arguments(self, parser: CommandParser) -> None:
        add_listen(parser)

    def run(self, options: Namespace) -> None:
        process.require_shared_services("gateway")
        process.run([open_gateway(options)], started=lambda: self.say(f"Receiving on {', '.join(link_urls(options))}"))
