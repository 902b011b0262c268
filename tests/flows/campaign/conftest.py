import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

from simulators import processes

BIN = Path(sys.executable).parent
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def blank_report(monkeypatch):
    """For tests that read no report. Drawing it takes longer than the rest of a small campaign."""

    def write(folder):
        (folder / "report.html").write_text("")
        return folder / "report.html"

    monkeypatch.setattr("flows.report.write_campaign_report", write)


@pytest.fixture
def cluster(tmp_path_factory):
    """Starts a scheduler and a worker as an administrator would; `wrap` is put before the worker."""
    folder = tmp_path_factory.mktemp("cluster")
    with contextlib.ExitStack() as stack:

        def start(*wrap):
            file = folder / "scheduler.json"
            common = [*LOOPBACK, "--scheduler-file", file]
            worker = [*wrap, BIN / "dask", "worker", "--nthreads", "2", "--no-nanny", *common]
            started = []
            for command in ([BIN / "dask", "scheduler", "--port", "0", *common], worker):
                started.append(processes.start(command, cwd=folder, stderr=subprocess.DEVNULL))
                stack.callback(processes.kill, started[-1])
            while not (file.exists() and file.read_text().endswith("}")):
                assert started[0].poll() is None
                time.sleep(0.1)
            return json.loads(file.read_text())["address"], started[0]

        yield start
