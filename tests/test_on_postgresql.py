"""Runs every database test again on PostgreSQL, in shards that share the workers with the other tests."""

import os
import subprocess
import sys

import pytest
from django.db import connection

from tests.harness.services import Postgres
from tests.harness.site import ROOT

SHARDS = 3


@pytest.mark.starts_first
@pytest.mark.parametrize("shard", range(1, SHARDS + 1))
def test_the_database_tests_pass_on_postgresql_too(own, pytestconfig, shared_folder, shard):
    postgres = own(Postgres("-c", "fsync=off"))  # No database test crashes the server.
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    env["TEST_DATABASE_URL"] = postgres.database("morsefleet")
    env["PYTEST_XDIST_WORKER"] = os.environ.get("PYTEST_XDIST_WORKER", "")  # The shard takes this worker's ports.
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    command += [f"--basetemp={shared_folder}/shard-{shard}"]
    command += ["-m", "database", f"--shard={shard}/{SHARDS}", "--seeds", "1-5"]
    if pytestconfig.getoption("--no-skips"):
        command.append("--no-skips")
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


def test_the_configured_database_is_the_one_in_use(db):
    assert connection.vendor == ("postgresql" if os.environ.get("TEST_DATABASE_URL") else "sqlite")
