"""Chromium, which can reach nothing but loopback."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.harness.services import program
from tests.harness.site import PASSWORD

_CLOSED = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--disable-quic"]


@contextmanager
def chromium(*flags):
    named = next(
        filter(None, map(shutil.which, [os.environ.get("CHROMIUM", ""), "chromium-browser", "google-chrome"])), None
    )
    path = named or program("chromium", "chromium, or name its program in CHROMIUM")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=[*_CLOSED, *flags])
        yield browser
        browser.close()


def log_in(page, site, name="admin", path="/"):
    page.goto(site.url + path)
    page.fill("#id_username", name)
    page.fill("#id_password", PASSWORD)
    page.keyboard.press("Enter")
    page.wait_for_url(lambda url: "/login" not in url)
    return page
