from argparse import Namespace

from django.conf import settings

from tracking.management import base
from tracking.site import process
from tracking.worker.worker import Worker


class Command(base.Command):
    help = "Runs one worker (deadlines, notifications, history, backups), on PostgreSQL and Redis."

    def run(self, options: Namespace) -> None:
        process.require_shared_services("worker")
        process.require_migrated()
        if not settings.PUBLIC_URL:
            settings.PUBLIC_URL = f"http://{process.DEFAULT_HTTP}"
            self.stderr.write(f"MORSEFLEET_PUBLIC_URL is not set, so messages will link to {settings.PUBLIC_URL}/")
        process.run([Worker()], started=lambda: self.say("The worker is running."))
