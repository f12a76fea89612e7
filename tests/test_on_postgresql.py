import os
import subprocess
import sys

import pytest

from tests.harness.services import Postgres
from tests.harness.site import ROOT


@pytest.mark.starts_first
def test_the_database_tests_pass_on_postgresql_too(own, pytestconfig):
    postgres = own(Postgres("-c", "fsync=off"))  # none of them crashes it
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    env["TEST_DATABASE_URL"] = postgres.database("morsefleet")
    command = [sys.executable, "-m", "pytest", "-q", "-m", "database", "-p", "no:cacheprovider", "--seeds", "1-5"]
    if pytestconfig.getoption("--no-skips"):
        command.append("--no-skips")
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


def test_the_configured_database_is_the_one_in_use(db):
    from django.db import connection

    assert connection.vendor == ("postgresql" if os.environ.get("TEST_DATABASE_URL") else "sqlite")
