"""A real server on a disk that fills up, and commands that are killed."""

import shutil
import signal
import subprocess
import sys

import pytest

from tests.harness.datagrams import basic
from tests.harness.services import program
from tests.harness.waiting import until

# In a mount namespace of its own, so that it needs no root and leaves nothing mounted.
ON_A_SMALL_DISK = (
    'mv data start && mkdir data && mount -t tmpfs -o size=120m tmpfs data && cp -a start/. data && exec "$@"'
)
DIES_IN_A_SCRATCH_FOLDER = """
import os, pathlib, sys
from tracking.backups import scratch
with scratch.folder_in(pathlib.Path(sys.argv[1])) as folder:
    (folder / "backup").write_bytes(b"half")
    os.kill(os.getpid(), 9)
"""


def test_a_full_disk_is_told_while_it_is_full(site, webhook):
    unshare = [program("unshare", "util-linux"), "--map-root-user", "--mount"]
    if subprocess.run([*unshare, "mount", "-t", "tmpfs", "tmpfs", site.folder], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    site.env["MORSEFLEET_DISK_LOW_MB"] = "1"
    morsefleet, site.program = site.program, unshare[0]
    serve = [morsefleet, "serve", "--http", f"127.0.0.1:{site.port}", "--listen", site.link]
    server = site.spawn(*unshare[1:], "sh", "-c", ON_A_SMALL_DISK, "sh", *serve)
    until(site.healthy, 180)
    site.api("/destinations", {"name": "Duty", "url": webhook.url, "min_severity": "critical"})
    site.api("/rules", {"name": "Panic", "kind": "input", "input": 3})
    _, address = site.vehicle()

    filler = f"/proc/{server.pid}/cwd/data/filler"
    with open("/dev/zero", "rb") as zeros, open(filler, "wb", buffering=0) as file, pytest.raises(OSError):
        shutil.copyfileobj(zeros, file)
    until(lambda: any("The disk with the site's data is full" in each["message"] for each in webhook.messages))
    site.send(address, basic(inputs=8))
    until(lambda: "Truck: Panic" in webhook.titles)
    open(filler, "wb").close()
    until(lambda: not site.items("/alerts?kind=disk_low&open=true&severity=critical"))


def test_what_a_killed_backup_or_restore_leaves_is_swept_up(site):
    def leftovers():
        return list(site.folder.rglob(".morsefleet-scratch-*"))

    for folder in (site.folder, site.folder / "data"):
        assert subprocess.run([sys.executable, "-c", DIES_IN_A_SCRATCH_FOLDER, folder]).returncode == -signal.SIGKILL
    assert len(leftovers()) == 2
    site.run("backup", "backup.sqlite3")
    assert len(leftovers()) == 1
    site.serve()
    until(lambda: not leftovers())
