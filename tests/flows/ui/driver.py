"""`dfk ui` in a real process, and its pages in Chromium, for the tests and for the benchmark of sliders."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

DFK = str(Path(sys.executable).with_name("dfk"))
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Chromium would otherwise call home at every start.
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
LAPTOP = {"width": 1366, "height": 768}
PATIENCE = 180_000  # milliseconds


@contextmanager
def serving(folder, command=DFK):
    """Yield the server's process and its address. Ctrl-C must end it quietly."""
    # NiceGUI behaves differently if it finds itself under pytest.
    env = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
    arguments = [command, "ui", str(folder), "--no-browser", "--json"]
    server = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=env)
    try:
        announced = server.stdout.readline()
        assert announced, server.stderr.read()
        yield server, json.loads(announced)["url"]
    finally:
        server.send_signal(signal.SIGINT)
        said = server.communicate(timeout=60)[1].splitlines()
        print(*said[1:], sep="\n", file=sys.stderr)
    assert (server.returncode, said[1:]) == (0, [])


@contextmanager
def browsing(address):
    """Playwright holds this thread's event loop while it runs, so it must not outlive the block."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        expect.set_options(timeout=PATIENCE)
        yield Workbench(browser.new_page(viewport=LAPTOP), address)
        browser.close()


class Workbench:
    """What a user does. `faults` gathers console errors, failed requests and requests to other places."""

    def __init__(self, page, address):
        self.page = page
        self.faults = []
        home = address.partition("?")[0]
        own = (home, home.replace("http", "ws"), "data:", "blob:")

        def check_place(request):
            if not request.url.startswith(own):
                self.faults.append(f"asked for {request.url}")

        page.set_default_timeout(PATIENCE)
        page.on("console", lambda said: said.type in ("error", "warning") and self.faults.append(said.text))
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("request", check_place)
        page.on("websocket", check_place)
        page.goto(address)

    def open(self, page):
        self.page.locator(".masthead").get_by_role("tab", name=page).click()
        expect(self.page.locator(f"[data-page={page}] .fields")).to_be_visible()

    def tab(self, name):
        self.page.locator(".results").get_by_role("tab", name=name).click()

    def field(self, label):
        """The input of the visible field with this label."""
        return self._frame(label).locator("input, textarea").first

    def type(self, label, text):
        self.field(label).fill(text)
        self.field(label).blur()

    def choose(self, label, *options):
        self._frame(label).click()
        for option in options:
            self.page.get_by_role("option", name=option, exact=True).click()
        self.page.locator(".masthead .name").click()
        expect(self.page.get_by_role("listbox")).to_have_count(0)

    def drop(self, field, path):
        """Drag a file from the desktop on to a field."""
        load = """([name, bytes]) => {
            const carried = new DataTransfer();
            carried.items.add(new File([new Uint8Array(bytes)], name));
            return carried;
        }"""
        carried = self.page.evaluate_handle(load, [path.name, list(path.read_bytes())])
        zone = self.page.locator(f"[data-field={field}]:visible .q-uploader")
        zone.dispatch_event("dragover", {"dataTransfer": carried})
        zone.locator(".q-uploader__dnd").dispatch_event("drop", {"dataTransfer": carried})

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def unfold(self, title):
        self.page.locator(".fold:visible").get_by_text(title).click()

    def slider(self, label):
        return self.page.get_by_role("slider", name=f"{label}: slider", exact=True)

    def slide(self, label, share):
        """Click at this share of the slider's length, and return the value that its field then holds."""
        before = self.field(label).input_value()
        box = self.slider(label).bounding_box()
        self.slider(label).click(position={"x": share * box["width"], "y": box["height"] / 2})
        expect(self.field(label)).not_to_have_value(before)
        return self.field(label).input_value()

    def drag_across(self, element):
        element.hover(position={"x": 60, "y": 60})
        box = element.bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + 160, box["y"] + 160, steps=2)
        self.page.mouse.up()

    def task(self, name, showing="", state="done"):
        """Wait until a task is in this state and shows this text, and return its element."""
        task = self.page.locator(f"[data-task={name}]")
        ready = self.page.locator(f"[data-task={name}][data-state={state}]").filter(has_text=showing)
        expect(ready).to_be_attached()
        return task

    def command(self, task):
        return self.task(task).locator(".command > div").inner_text()

    def download(self, name):
        with self.page.expect_download() as caught:
            self.press(name)
        assert caught.value.suggested_filename == name
        return Path(caught.value.path()).read_bytes()

    def traces(self, task, chart=0):
        """What Plotly has drawn in one of a task's charts."""
        element = self.task(task).locator(".js-plotly-plot").nth(chart)
        expect(element.locator(".main-svg").first).to_be_attached()
        return element.evaluate("chart => chart.data")

    def _frame(self, label):
        named = self.page.locator(".q-field__label", has_text=re.compile(f"^{re.escape(label)}$"))
        return self.page.locator(".q-field:visible").filter(has=named)
