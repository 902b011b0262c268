"""Schedules through a real server, with its scheduler, and a real worker."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import yaml

from flows.runtime.server import temporary_server
from simulators import processes

BIN = Path(sys.executable).parent


@pytest.fixture(scope="module")
def api():
    return temporary_server("all")


@pytest.fixture
def env(api, tmp_path):
    quick = {f"PREFECT_{name}": "1" for name in ("WORKER_QUERY_SECONDS", "RUNNER_POLL_FREQUENCY")}
    return {**os.environ, **quick, "PREFECT_API_URL": api, "PREFECT_HOME": str(tmp_path / "prefect")}


@contextlib.contextmanager
def running(command, **options):
    process = processes.start(command, **options)
    try:
        yield process
    finally:
        processes.kill(process)


def scheduled_run(api, deployment, state):
    """Wait for a run that the scheduler made to reach a state."""
    body = {"deployments": {"name": {"any_": [deployment]}}, "sort": "EXPECTED_START_TIME_ASC"}
    deadline = time.monotonic() + 150
    while time.monotonic() < deadline:
        runs = httpx.post(f"{api}/flow_runs/filter", json=body, timeout=60).json()
        if found := [run for run in runs if run["auto_scheduled"] and run["state_name"] == state]:
            return found[0]
        time.sleep(1)
    pytest.fail(f"No run of {deployment} became {state}: {[run['state'] for run in runs[:3]]}")


def test_the_deployments_in_prefect_yaml_fire(root, project, run_campaign, api, env):
    run_campaign(project.observe(replications=3).file, project.folder / "baseline")
    project.model("y += 1")
    content = yaml.safe_load((root / "prefect.yaml").read_text())
    for deployment in content["deployments"]:
        ours = {"campaign": "campaign.yaml", "baseline": "baseline"}
        deployment["parameters"] = {k: ours.get(k, v) for k, v in deployment["parameters"].items()}
        deployment["schedules"][0]["cron"] = "* * * * * */20"
    project.write("prefect.yaml", yaml.safe_dump(content))
    for command in ("work-pool create dfk --type process", "deploy --all"):
        subprocess.run(
            [BIN / "prefect", "--no-prompt", *command.split()], cwd=project.folder, env=env, check=True
        )
    with running([BIN / "prefect", "worker", "start", "--pool", "dfk", "--limit", "2"], env=env):
        assert scheduled_run(api, "nightly-validation", "Invalid")["state_type"] == "FAILED"
        assert scheduled_run(api, "nightly-check", "Changed")["state_type"] == "FAILED"


def test_each_served_run_sees_new_observations_and_keeps_its_result(project, api, env):
    project.set(name="served").observe(replications=5).write("flows/__init__.py", "raise SystemExit")
    command = [BIN / "dfk", "serve", "campaign.yaml", "--cron", "* * * * * */15"]
    with running(command, cwd=project.folder, env=env):
        assert scheduled_run(api, "served", "NotRejected")["state_type"] == "COMPLETED"
        project.observe(replications=5, bias=1)
        assert scheduled_run(api, "served", "Invalid")["state_type"] == "FAILED"
    kept = sorted((project.out / "history").glob("*/report.html"))
    assert kept[0].parent.name.endswith("not-rejected") and kept[-1].parent.name.endswith("invalid")
    assert len(project.calls()) == 16 + 8 * 5
