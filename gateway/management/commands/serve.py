"""The `serve` command, which runs a whole site in one process."""

from argparse import Namespace

from django.conf import settings
from django.core.management import CommandError, CommandParser

from gateway.links import urls
from gateway.management.listening import add_listen, link_urls, open_gateway
from gateway.simulator.demo import USER, Demo, phone_link
from tracking.live.parts import Part
from tracking.management import base
from tracking.models import User
from tracking.site import process
from tracking.worker.worker import Worker


class Command(base.Command):
    help = "Migrates the database, then runs the web server, the gateway and the worker in one process."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("--demo", action="store_true", help="drive an emulated fleet, in a database of its own")
        base.add_http(parser)
        add_listen(parser)

    def run(self, options: Namespace) -> None:
        if options.demo and not any(text.startswith("phone:") for text in link_urls(options)):
            options.listen = [*link_urls(options), phone_link()]
        parts: list[Part] = [open_gateway(options), Worker()]
        links = [urls.parse(text) for text in link_urls(options)]
        base.migrate()
        settings.PUBLIC_URL = settings.PUBLIC_URL or options.http.url
        lines = [f"Morsefleet is at {settings.PUBLIC_URL}/", *(f"  link: {link.name}" for link in links)]
        lines.append(f"  data: {settings.DATA_DIR}")
        if options.demo:
            if not (udp := next((link for link in links if link.scheme == "mas"), None)):
                raise CommandError("the demo's fleet needs a mas:// link to send to")
            self.say("Preparing the demo's day of history…")
            demo = Demo(udp, next(link for link in links if link.scheme == "phone"))
            parts.insert(0, demo)
            lines.append(f"Log in as {USER} with the password {demo.password}")
        elif not User.objects.exists():
            lines.append("There are no users yet. To get in, run: morsefleet adduser NAME --role admin")
        process.run(parts, options.http, lambda: self.say("\n".join(lines)))
