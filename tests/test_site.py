"""The manual builds as a site with no warning, and the site works with no network."""

import re
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(root, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", root / "docs", folder]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return folder


def test_no_page_or_style_loads_anything_from_another_host(site):
    loads = re.compile(r"""(?:\bsrc=|<link[^>]*href=|url\(|@import\s)["']?(?:https?:)?//""")
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert [path.name for path in files if loads.search(path.read_text(encoding="utf-8"))] == []


def test_the_reference_has_the_commands_and_the_docstrings(site):
    assert "--forbid-if" in (site / "reference" / "commands.html").read_text(encoding="utf-8")
    page = (site / "reference" / "dfk_core.html").read_text(encoding="utf-8")
    assert 'id="dfk_core.validate"' in page and "Parameters" in page
    assert "retry_failed" in (site / "reference" / "flows.html").read_text(encoding="utf-8")


def test_search_and_equations_work_offline(site):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    errors, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(offline=True, viewport={"width": 1400, "height": 800})
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((site / "index.html").as_uri())
        page.locator("input.sidebar-search").fill("Matheron")
        page.keyboard.press("Enter")
        page.locator('#search-results a[href*="methods/variograms"]').first.click()
        fraction = page.locator(".equation mfrac").first
        above, below = (fraction.locator("> *").nth(part).bounding_box() for part in (0, 1))
    assert above["y"] + above["height"] <= below["y"]
    assert errors == []
    assert [url for url in requests if not url.startswith((site.as_uri(), "data:"))] == []
