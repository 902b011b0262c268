import shutil
from contextlib import contextmanager

import pytest

# Chromium would otherwise call home at every start.
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def opened():
    """Open a file in Chromium. On leaving, it must have logged nothing and asked for nothing but itself."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    # Playwright holds this thread's event loop while it runs, so it must not outlive the block.
    @contextmanager
    def open_file(path):
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
            page, events = browser.new_page(offline=True), []
            page.on("console", lambda message: events.append(message.text))
            page.on("pageerror", lambda error: events.append(str(error)))
            page.on("request", lambda request: events.append(request.url))
            page.goto(path.as_uri())
            yield page
            browser.close()
        assert events == [path.as_uri()], "the page logged or requested something"

    return open_file
