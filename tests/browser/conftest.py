import pytest
from playwright.sync_api import expect

from tests.harness.chromium import chromium, log_in

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    """Chromium lasts for one module only, since Django refuses queries while Playwright's event loop is running."""
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens a page as a user. The test fails on a script error, or on a breach of the security policy."""
    errors = []

    def open_page(site, name="admin", path="/", **options):
        # A zone other than the site's, which the pages must not use.
        context = browser.new_context(
            **{"viewport": {"width": 1400, "height": 860}, "timezone_id": "Asia/Tokyo"} | options
        )
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda message: "Content Security Policy" in message.text and errors.append(message.text))
        return log_in(page, site, name, path)

    yield open_page
    for context in browser.contexts:
        context.close()
    assert errors == []
