"""The site is still served with a release of daphne, Twisted or Apprise whose insides differ."""

import os
import subprocess
import sys

import pytest
import requests

from tests.harness.renamed import copy_with_rename
from tests.harness.services import listening, spare_port
from tests.harness.site import ROOT
from tests.harness.waiting import until

LIMITS, PACING = "without limits on connections", "without back-pressure"
# The product's server around a small application, which starts much sooner than the whole site.
SERVER = """
import logging, sys
from django.conf import settings
from tracking.server import daphne_server

async def application(scope, receive, send):
    await send({"type": "http.response.start", "status": 200, "headers": []})
    for more in (True, True, False):
        await send({"type": "http.response.body", "body": b"ab", "more_body": more})

settings.configure()
logging.basicConfig()
daphne_server.run(application, "127.0.0.1", int(sys.argv[1]), lambda: None)
"""


@pytest.mark.parametrize(
    ("library", "name", "losses"),
    [
        *(("twisted", name, []) for name in ("_dataBuffer", "_waitingForTransport", "_handlingRequest", "self._path")),
        *(("twisted", name, [LIMITS]) for name in ("allHeadersReceived", "allContentReceived", "requestDone")),
        *(("twisted", name, [LIMITS]) for name in ("handleContentChunk", "parsePOSTFormSubmission")),
        ("daphne", "self.connections", []),
        ("daphne", "http_factory", [LIMITS]),
        ("daphne", "WebRequest", [LIMITS, PACING]),
        ("daphne", "handle_reply", [PACING]),
        ("daphne", "handle_exception", [PACING]),
        ("daphne", "listen_error", ["without an exit status"]),
    ],
)
def test_a_renamed_name_turns_off_only_what_needs_it(tmp_path, library, name, losses):
    copy_with_rename(library, name, tmp_path, only="web/http.py" if library == "twisted" else "")
    port, env = spare_port(), os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    with subprocess.Popen([sys.executable, "-c", SERVER, str(port)], env=env, stderr=subprocess.PIPE) as server:
        try:
            until(lambda: listening(port), 60)
            with requests.Session() as http:
                http.trust_env = False
                assert http.get(f"http://127.0.0.1:{port}/", timeout=20).text == "ababab"
                large = http.post(f"http://127.0.0.1:{port}/", b"a" * 70_000, timeout=20)
                assert large.status_code == (200 if LIMITS in losses else 413)
        finally:
            server.kill()
        log = server.stderr.read().decode()
    assert (len(log.splitlines()), log.count("without")) == (bool(losses), len(losses)), log
    assert all(loss in log for loss in losses)


def test_the_whole_site_works_without_the_limits(site, tmp_path):
    copy_with_rename("daphne", "WebRequest", tmp_path / "changed")
    site.env["PYTHONPATH"] = str(tmp_path / "changed")
    assert site.serve().api("/vehicles", {"name": "Truck"})["name"] == "Truck"
    assert site.log.count("differs from the tested versions") == 1


def test_a_changed_apprise_is_reported_when_a_site_with_a_destination_starts(site, tmp_path, webhook):
    site.serve().api("/destinations", {"name": "Duty", "url": webhook.url})
    site.kill()
    copy_with_rename("apprise", "self.fullpath", tmp_path / "changed")
    site.env["PYTHONPATH"] = str(tmp_path / "changed")
    site.serve()
    until(lambda: "this Apprise differs from the tested versions" in site.log, 60)
    assert webhook.attempts == 0
