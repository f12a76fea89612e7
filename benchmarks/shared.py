"""What is built once for a whole run and deleted at its end: temporary folders, and the releases to compare with."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from tests.harness.site import ROOT

FIRST_RELEASE = "03ac4a8"
LATEST_RELEASE = "2393fc3"

kept = ExitStack()  # `__main__` closes it when the run ends.


def folder() -> Path:
    return Path(kept.enter_context(tempfile.TemporaryDirectory()))


@cache
def released_program(commit: str) -> Path:
    """Unpacks a release from the git history, and returns a `morsefleet` script that runs it on today's libraries."""
    source = folder()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    program = source / "morsefleet"  # Python imports from a script's own folder first.
    program.write_text(f"#!{sys.executable}\nfrom tracking.site.cli import main\nmain()\n")
    program.chmod(0o755)
    return program
