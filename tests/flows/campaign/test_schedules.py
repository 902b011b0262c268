"""Schedules through a real server, with its scheduler, and a real worker."""

import contextlib
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import yaml

from flows.runtime.server import temporary_server
from simulators import processes

pytestmark = pytest.mark.slow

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


def test_the_manuals_git_recipe_outlives_its_folder_and_sees_each_commit(root, project, api, env):
    work, origin = type(project)(project.folder / "work"), project.folder / "origin.git"
    recipe = re.search(r"prefect.yaml -->\n```yaml\n(.*?)```", (root / "docs/prefect.md").read_text(), re.S)[
        1
    ]
    content = yaml.safe_load(recipe)
    content["pull"][0]["prefect.deployments.steps.git_clone"]["repository"] = origin.as_uri()
    (deployment,) = content["deployments"]
    deployment.update(name="from-git", schedules=[], work_pool={"name": "git"})
    deployment["parameters"]["out"] = str(project.out)
    work.observe(replications=5).write("prefect.yaml", yaml.safe_dump(content))
    env["CALLS"] = str(project.folder / "calls.log")

    def call(folder, *command):
        subprocess.run(command, cwd=folder, env=env, check=True)

    def push(folder):
        call(folder, "git", "add", "--all")
        call(
            folder, "git", "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Change"
        )
        call(folder, "git", "push", origin, "HEAD:main")

    def run(**parameters):
        found = httpx.get(f"{api}/deployments/name/validation-campaign/from-git").json()
        made = httpx.post(f"{api}/deployments/{found['id']}/create_flow_run", json={"parameters": parameters})
        for _ in range(600):
            state = httpx.get(f"{api}/flow_runs/{made.json()['id']}", timeout=60).json()["state"]
            if state["type"] in ("COMPLETED", "FAILED", "CRASHED"):
                return state
            time.sleep(0.5)

    call(project.folder, "git", "init", "--bare", origin)
    call(work.folder, "git", "init")
    push(work.folder)
    call(work.folder, BIN / "prefect", "--no-prompt", "work-pool", "create", "git", "--type", "process")
    call(work.folder, BIN / "prefect", "--no-prompt", "deploy", "--all")
    work.folder = work.folder.rename(project.folder / "moved")
    with running([BIN / "prefect", "worker", "start", "--pool", "git"], env=env):
        assert run()["name"] == "NotRejected"
        calls = project.calls()
        push(work.observe(replications=5, bias=1).folder)
        assert run()["name"] == "Invalid" and project.calls() == calls
        in_the_clone = run(out="results")["state_details"]["flow_run_id"]
        logs = httpx.post(f"{api}/logs/filter", json={"logs": {"flow_run_id": {"any_": [in_the_clone]}}})
    assert "Give the deployment an absolute path" in logs.text
