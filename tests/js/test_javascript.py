"""Runs the JavaScript's unit tests with Node's own runner. `npm test` runs them alone."""

import subprocess
from pathlib import Path

import pytest

from tests.harness.services import program


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*.test.js")), ids=lambda path: path.name)
def test_javascript(path):
    done = subprocess.run([program("node", "Node.js 20 or later"), "--test", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
