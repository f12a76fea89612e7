import time
from argparse import Namespace
from itertools import chain

from django.conf import settings
from django.core.management import CommandError, CommandParser
from tqdm import tqdm

from tracking import clock
from tracking.backups import space
from tracking.coverage import sums
from tracking.history import damage, sealing
from tracking.management import base
from tracking.worker.history_upkeep import Upkeep

_MOST_ROUNDS = 4  # A day that late records change during one round needs another.
_SHOW_EVERY_S = 1


class Command(base.Command):
    help = (
        "Seals every closed day and brings trips, sums and visits up to date, as the worker does more slowly. "
        "It is safe beside a running server. With none running, it also gives the free space back."
    )

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument(
            "--set-aside-damaged",
            action="store_true",
            help="first move what cannot be read to `damaged` in the data folder",
        )

    def run(self, options: Namespace) -> None:
        base.require_existing_database()
        for file in damage.set_aside(settings.DATA_DIR / "damaged") if options.set_aside_damaged else ():
            self.say(f"Set aside {file}")
        damaged: set[str] = set()
        now = clock.now()
        upkeep = Upkeep()
        size = space.size_bytes()
        days = sealing.progress(now).waiting
        with tqdm(bar_format="{elapsed} {desc}", disable=None, leave=False) as shown:
            for _round in range(_MOST_ROUNDS):
                shown_at = 0.0
                resumed = 0.0
                for _step in chain(upkeep.steps(now), sums.pack_all(lambda error: damaged.add(str(error)))):
                    at = time.monotonic()
                    if at - shown_at > _SHOW_EVERY_S:
                        shown_at = at
                        waiting = sealing.waiting(sealing.last_closed_day(now)).count()
                        shown.set_description_str(f"days to seal: {waiting}; vehicles to sum up: {upkeep.status[0]}")
                    # Pause, so that a running server can take SQLite's write lock, which has no queue.
                    time.sleep(min(0.02, (at - resumed) / 5))
                    resumed = time.monotonic()
                if not (sealing.progress(now).waiting or upkeep.status.vehicles_waiting):
                    break
        left, total = sealing.progress(now)
        self.say(f"Sealed {max(0, days - left)} days of radios; {total - left} of {total} closed ones are sealed now.")
        with base.migrating():  # A server that starts meanwhile waits for the vacuum.
            is_alone = space.give_back()
        if is_alone:
            self.say(f"The database took {size / 1e6:.1f} MB, and takes {space.size_bytes() / 1e6:.1f} MB.")
        else:
            self.say("The database is in use, so its free space is kept for new records.")
        if problems := [*upkeep.status.problems, *sorted(damaged)]:
            raise CommandError("; ".join(problems))
