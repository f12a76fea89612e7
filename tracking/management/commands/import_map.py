import os
import signal
import time
from argparse import SUPPRESS, Namespace
from pathlib import Path

from django.core.management import CommandParser
from django.utils import translation

from tracking.management import base
from tracking.places import folder, importing, valhalla

_TELL_EVERY_S = 5


class Command(base.Command):
    help = (
        "Builds a street map, an address index and a road graph from an OpenStreetMap extract. "
        "The old ones stay in use until it has finished, and running processes then take the new ones up."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("file", type=Path, metavar="FILE", help="an .osm.pbf, .osm, .osm.gz or .osm.bz2 file")
        parser.add_argument(
            "--bbox", metavar="W,S,E,N", help="only this part, in degrees; write --bbox=-1,… for a minus"
        )
        parser.add_argument("--language", default="en", help=SUPPRESS)  # The admin's page sets it for errors.

    def run(self, options: Namespace) -> None:
        translation.activate(options.language)
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # Unwind, to end child processes and delete files.
        os.nice(10)  # The import may share a machine with the live map.
        self._step = ""
        self._told_at = 0.0
        about = importing.import_map(
            options.file, importing.parse_box(options.bbox) if options.bbox else None, self._tell
        )
        self.say(f"Imported {about.roads} roads and {about.addresses} addresses into {folder.imported()}.")
        self.say(f"Traffic keeps {about.driving_side}.")
        self.say(f"Map data: {about.credit}")
        if (ended := importing.progress()) and ended.warning:
            self.say(ended.warning)
        if not valhalla.is_installed():
            self.say("There are no drive times or matched roads: they need Python 3.12 or later, and the maps extra.")

    def _tell(self, now: importing.Progress) -> None:
        """Prints the progress at each new step, and every few seconds within a step."""
        if now.step != self._step or time.monotonic() - self._told_at > _TELL_EVERY_S:
            self._step = now.step
            self._told_at = time.monotonic()
            number = list(importing.STEPS).index(now.step) + 1
            count = f": {now.count:,}" if now.count else ""
            step = f"{number}/{len(importing.STEPS)} {importing.STEPS[now.step]}"
            self.say(f"{time.time() - now.began_at:5.0f} s  {step}{count}")
