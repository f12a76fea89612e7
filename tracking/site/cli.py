"""The `morsefleet` command. It runs Django's management commands, and prints one clear line for a user's mistake."""

import gc
import io
import os
import signal
import sys
from importlib.metadata import version

from django.core.exceptions import ImproperlyConfigured
from django.core.management import execute_from_command_line
from django.db import OperationalError, ProgrammingError

from tracking.site import environment

_HELP = """Usage: morsefleet COMMAND [--help]

  serve                 Run everything in one process; --demo adds an emulated fleet
  adduser, token        Create a user, or an API token for one
  import_vehicles       Load a fleet list from CSV or XLSX
  import_map            Build streets, addresses and routes from an OpenStreetMap extract
  import_log            Load a modem's monitoring log into history
  decode                Explain GPS payloads
  simulate              Emulate modems
  backup, restore       Write the database to a file, or fill an empty one from it
  compact               Seal old history now, and give the free space back
  web, gateway, worker  Run one part, on PostgreSQL and Redis
  migrate, health       Bring the database up to date; check a gateway or worker

Django's own commands work too: morsefleet help --commands"""


def _isolate_demo() -> None:
    """Gives the demo a data folder of its own, and hides any configured database and Redis from it."""
    os.environ["MORSEFLEET_DATA_DIR"] = str(environment.data_dir() / "demo")
    for name in ("DATABASE_URL", "REDIS_URL"):
        os.environ.pop(f"MORSEFLEET_{name}", None)
    os.environ["MORSEFLEET_TIME_ZONE"] = environment.setting("TIME_ZONE", "Europe/Prague")


def main() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "tracking.site.settings"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The terminal's encoding may lack a name's letters.
    words = sys.argv[1:]
    if words in (["--version"], ["version"]):
        print(version("morsefleet"))
        return
    if words in ([], ["help"], ["--help"], ["-h"]):
        print(_HELP)
        return
    if words[0] in ("backup", "restore"):  # Unwind on SIGTERM, so that the temporary folder is deleted.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    gc.set_threshold(100_000)  # Loading modules makes many objects and little garbage, so collect less often.
    try:
        if words[:1] == ["serve"] and "--demo" in words:
            _isolate_demo()
        __import__("tracking.site.settings")  # Django would report a bad setting later, with a traceback.
        execute_from_command_line(["morsefleet", *words])
    except ImproperlyConfigured as error:
        sys.exit(f"Error: {error}")
    except (OperationalError, ProgrammingError) as error:
        sys.exit(f"Error: cannot use the database: {str(error).splitlines()[0]}")
    except BrokenPipeError:
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()  # Otherwise Python searches every object for cycles as it exits, which takes a tenth of a second.
