"""The flow among a Prefect user's own flows, settings and servers."""

import json
import os
import socket
import subprocess
import sys
import time

import httpx
import pytest
from prefect import Flow
from prefect.settings import temporary_settings

import flows
from dfk_core.errors import InfrastructureError, InputError
from simulators import processes

pytestmark = pytest.mark.usefixtures("blank_report")

NO_SERVER = {"PREFECT_API_URL": ""}

CALLERS = """
import asyncio, json
from prefect import flow, task
from prefect.client.orchestration import get_client
from flows import check_campaign, run_campaign

@task
def in_a_task(out):
    return run_campaign("campaign.yaml", out).runs

@task
async def in_an_async_task(out):
    return run_campaign("campaign.yaml", out).runs

@task
def checked(out):
    return check_campaign("campaign.yaml", "c", out).runs

@flow
async def asynchronous():
    own = [run_campaign("campaign.yaml", "a").runs, check_campaign("campaign.yaml", "a").runs]
    return [*own, await in_an_async_task("b")]

@flow
def synchronous():
    own = [run_campaign("campaign.yaml", "c").runs, *in_a_task.map(["d", "e"]).result()]
    return [*own, *checked.map(["g", "h"]).result()]

runs = [*synchronous(), *asyncio.run(asynchronous()), in_a_task("f")]
with get_client(sync_client=True) as client:
    ours = [run for run in client.read_flow_runs() if run.state_name in ("Done", "Unchanged")]
print(json.dumps([runs, len(ours), sum(run.parent_task_run_id is not None for run in ours)]))
"""


@pytest.fixture
def small(project):
    return project.set(stop={"max_runs": 2})


@pytest.mark.slow
def test_it_is_a_subflow_of_the_users_flows_and_tasks_with_no_server_named(small):
    env = {**os.environ, **NO_SERVER, "PREFECT_HOME": str(small.folder / "prefect")}
    env["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "300"
    small.write("callers.py", CALLERS)
    done = subprocess.run(
        [sys.executable, "callers.py"], cwd=small.folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [[2] * 9, 9, 8]
    assert "Beginning subflow run" in done.stderr  # The user's logs are left alone.


def test_a_flow_retry_starts_afresh_and_returns_the_result(project, run_campaign, monkeypatch):
    refit, attempts = flows.campaign.refit, []

    def refit_that_fails_once(session):
        attempts.append(len(session.design.runs))
        if len(attempts) == 1:
            raise OSError("The disk was away for a moment.")
        refit(session)

    monkeypatch.setattr(flows.campaign, "refit", refit_that_fails_once)
    result = run_campaign.with_options(retries=1)(project.file)
    assert (result.state, result.runs, attempts) == ("finished", 16, [8, 8, 16])
    assert project.runs()["run_id"].nunique() == len(project.runs()) == len(project.calls()) == 16


def test_a_retried_check_repeats_no_run_and_keeps_our_server(small, run_campaign, monkeypatch):
    from flows.check import flow as check

    run_campaign(small.file)
    collect, attempts = check.collect, []

    def collect_that_fails_once(session, runs):
        attempts.append(session.counts.total())
        rows = collect(session, runs)
        if len(attempts) == 1:
            raise OSError("The disk was away for a moment.")
        return rows

    monkeypatch.setattr(check, "collect", collect_that_fails_once)
    with temporary_settings(NO_SERVER):
        result = flows.check_campaign.with_options(retries=1)(small.file, small.out)
    assert (result.verdict, result.runs, attempts) == ("unchanged", 2, [0, 0])
    assert len(small.calls()) == 2 + 2


def test_retries_from_the_environment_leave_one_row_a_run(small, server):
    small.set(stop={"max_runs": 12})
    script = """
    import flows.campaign
    from flows import run_campaign

    validate = flows.campaign.validate

    def fail_once(session):
        flows.campaign.validate = validate
        raise OSError("The disk was away for a moment.")

    flows.campaign.validate = fail_once
    print(run_campaign("campaign.yaml").runs, run_campaign("campaign.yaml").runs)
    """
    small.write("retried.py", script)
    env = {**os.environ, **server, "PREFECT_FLOW_DEFAULT_RETRIES": "1"}
    printed = subprocess.check_output([sys.executable, "retried.py"], cwd=small.folder, env=env, text=True)
    assert printed.split() == ["12", "12"]
    assert small.runs()["run_id"].nunique() == len(small.runs()) == len(small.calls()) == 12


def test_with_options_keeps_our_server_and_runs_its_hooks(small, server):
    from prefect.settings import PREFECT_API_URL

    seen = []

    def hook(flow, run, state):
        seen.append((flow.name, state.name, PREFECT_API_URL.value()))

    changed = flows.run_campaign.with_options(name="mine", on_completion=[hook]).with_options(retries=1)
    assert isinstance(changed, Flow)
    with temporary_settings(NO_SERVER):
        assert [changed(small.file).new_runs, changed(small.file).new_runs] == [2, 0]
    assert seen == [("mine", "Done", server["PREFECT_API_URL"])] * 2


def test_the_first_runs_do_not_wait_for_the_server_and_a_stored_answer_needs_none(small, monkeypatch):
    from flows.runtime.temporary_server import TemporaryServer

    wait, calls_before_the_server = TemporaryServer.wait, []

    def slow_start(self):
        deadline = time.monotonic() + 60
        while len(small.calls()) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        calls_before_the_server.append(len(small.calls()))
        return wait(self)

    monkeypatch.setattr(TemporaryServer, "wait", slow_start)
    with temporary_settings(NO_SERVER):
        assert [flows.run_campaign(small.file).new_runs for _ in range(2)] == [2, 0]
    assert calls_before_the_server == [2] and len(small.calls()) == 2


@pytest.mark.parametrize(
    ("file", "text", "blamed"),
    [
        ("home/profiles.toml", 'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{}"', "profile 'lab'"),
        (".env", "PREFECT_API_URL={}", r"file .*\.env"),
        ("prefect.toml", '[api]\nurl = "{}"', r"file .*prefect\.toml"),
        ("pyproject.toml", '[tool.prefect]\napi.url = "{}"', r"file .*pyproject\.toml"),
    ],
)
def test_a_dead_address_is_blamed_on_the_place_that_names_it(
    small, monkeypatch, dead_url, file, text, blamed
):
    from prefect.settings import Settings

    from flows.runtime.settings import may_name_a_server

    monkeypatch.chdir(small.folder)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setenv("PREFECT_HOME", str(small.folder / "home"))
    assert not may_name_a_server() and not Settings().api.url
    small.write(file, text.format(dead_url))
    assert may_name_a_server() and Settings().api.url == dead_url
    with temporary_settings({"PREFECT_API_URL": dead_url}), pytest.raises(InfrastructureError, match=blamed):
        flows.run_campaign(small.file)
    assert not small.calls()


def test_a_check_names_bad_input_before_a_dead_address(small, root, dead_url):
    sample = root / "tests" / "stored" / "format_1"
    with temporary_settings({"PREFECT_API_URL": dead_url}):
        with pytest.raises(InputError, match="is not a campaign's folder"):
            flows.check_campaign(small.file, small.folder)
        with pytest.raises(InfrastructureError, match="does not answer"):
            flows.check_campaign(sample, sample / "stored", small.out)
    assert not small.out.exists()


@pytest.mark.slow
def test_a_server_with_a_password_says_which_setting_is_missing(small):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        env = {**os.environ, "PREFECT_HOME": str(small.folder), "PREFECT__SERVER_EPHEMERAL": "1"}
        env |= {"PREFECT_SERVER_API_AUTH_STRING": "me:secret", "PREFECT_UI_ENABLED": "0"}
        application = ["--factory", "prefect.server.api.server:create_app", "--fd", str(listener.fileno())]
        server = processes.start(
            [sys.executable, "-m", "uvicorn", *application], env=env, pass_fds=[listener.fileno()]
        )
    try:
        httpx.get(f"{url}/health", timeout=300, trust_env=False).raise_for_status()
        with temporary_settings({"PREFECT_API_URL": url}):
            with pytest.raises(InfrastructureError, match=r"refuses .* Set PREFECT_API_AUTH_STRING"):
                flows.run_campaign(small.file)
            with temporary_settings({"PREFECT_API_AUTH_STRING": "me:secret"}):
                assert flows.run_campaign(small.file).runs == 2
            with pytest.raises(InfrastructureError, match=r"refuses .* Set PREFECT_API_AUTH_STRING"):
                flows.check_campaign(small.file, small.out)
    finally:
        from prefect.events.worker import EventsWorker

        EventsWorker.drain_all(timeout=5)
        processes.kill(server)
