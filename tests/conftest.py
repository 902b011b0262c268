import contextlib
import math
import os
import random
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
import yaml
from hypothesis import settings

import flows  # noqa: F401 (turns telemetry off before anything imports Prefect)

ROOT = Path(__file__).parent.parent
DFK = str(Path(sys.executable).with_name("dfk"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--redraw", action="store_true", help="replace the manual's pictures by those it draws")


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """A test that needs the Prefect server is slow. Long files go first, so that workers end together."""
    for item in items:
        if "server" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    long = (ROOT / "tests" / "test_manual.py", ROOT / "tests" / "flows")
    items.sort(key=lambda item: not any(map(item.path.is_relative_to, long)))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def reference_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the NIST and Meuse reference data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def published():
    """The path of a published file, such as "river/hymod_input.csv". A test skips if it is absent."""

    def find(name):
        for folder in (ROOT / "published", ROOT.parent / "shared" / "data" / "published"):
            if (folder / name).exists():
                return folder / name
        if f'"{name}"' in (ROOT / "tools" / "published.toml").read_text():
            pytest.skip(f"{name} is absent: `make data` downloads it")
        pytest.skip(f"{name} is not in ../shared/data/published, and has no public source in this form")

    return find


@pytest.fixture(scope="session")
def dfk():
    """Run the installed command in a real subprocess."""

    def run(*arguments, cwd=None, env=None):
        command = [DFK, *map(str, arguments)]
        env = {**os.environ, **(env or {})}
        return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)

    return run


@pytest.fixture(scope="session")
def server():
    """A real Prefect server on loopback, shared by the tests. Pass it to `dfk` as `env`."""
    from flows.runtime.server import temporary_server

    return {"PREFECT_API_URL": temporary_server()}


@pytest.fixture
def run_campaign(server):
    """The flow, called in this process, which is quicker than the command."""
    from prefect.settings import temporary_settings

    from flows import run_campaign

    with temporary_settings(server):
        yield run_campaign


@pytest.fixture
def dead_url():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}/api"


# Writes a line for each call, so that tests count the simulator's runs without asking dfk.
COUNTING_MODEL = """
import math, os, random, time

def simulate(a, b, seed):
    y = math.sin(3 * a) + b * b + random.Random(seed).gauss(0, 0.05)
    {body}
    with open(os.environ.get("CALLS", "calls.log"), "a") as log:
        log.write(f"{{seed}}\\n")
    return y
"""


class Project:
    """A user's folder, with a campaign file and a small noisy model."""

    def __init__(self, folder):
        self.folder, self.file, self.out = folder, folder / "campaign.yaml", folder / "results"
        self.spec = {
            "factors": {"a": {"low": 0, "high": 1}, "b": {"low": 0, "high": 1}},
            "responses": ["y"],
            "simulator": {"python": "model.py:simulate"},
            "stop": {"max_runs": 16},
            "execution": {"workers": 2},
        }
        self.model().set()

    def write(self, name, text, executable=False):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        path.chmod(0o755 if executable else 0o644)
        return self

    def model(self, body="pass"):
        return self.write("model.py", COUNTING_MODEL.format(body=body))

    def set(self, **blocks):
        self.spec = {key: block for key, block in (self.spec | blocks).items() if block is not None}
        if isinstance(simulator := self.spec.get("simulator"), dict):
            # The audit's repeats would be counted among the calls. Its own tests ask for it.
            self.spec["simulator"] = {**simulator, "audit": simulator.get("audit", False)}
        return self.write("campaign.yaml", yaml.safe_dump(self.spec, sort_keys=False))

    def observe(self, count=8, bias=0.0, **validation):
        rng = random.Random(1)
        sites = [(rng.random(), rng.random(), rng.gauss(0, 0.05)) for _ in range(count)]
        rows = [f"{a},{b},{math.sin(3 * a) + b * b + noise + bias}\n" for a, b, noise in sites]
        self.write("seen.csv", "a,b,y\n" + "".join(rows))
        return self.set(validation={"observations": "seen.csv", **validation})

    def calls(self):
        log = self.folder / "calls.log"
        return log.read_text().split() if log.exists() else []

    def runs(self, out=None):
        return pd.read_parquet((out or self.out) / "runs").drop(columns="seconds")


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def _living_in(folder):
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            marked = process.environ().get("DFK_TEST_FOLDER") == str(folder)
            if marked or (process.pid != os.getpid() and Path(process.cwd()).is_relative_to(folder)):
                found.append(process.cmdline())
    return found


@pytest.fixture
def left_behind(tmp_path):
    """The processes that still work in the test's folder, or carry it as DFK_TEST_FOLDER."""

    def look():
        deadline = time.monotonic() + 20
        while (found := _living_in(tmp_path)) and time.monotonic() < deadline:
            time.sleep(0.1)
        return found

    return look
