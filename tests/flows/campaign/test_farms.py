import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from dfk_core.errors import InfrastructureError

pytestmark = pytest.mark.usefixtures("blank_report")

BIN = Path(sys.executable).parent
# The pause lets the worker's earlier result reach the flow; until then that run too is in flight.
KILL_THE_WORKER_ONCE = (
    "if a < 0.07 and not os.path.exists('killed'):\n"
    "        open('killed', 'w'); time.sleep(1); os.kill({}, 9); time.sleep(9)"
)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def table_on_local_processes(project, run_campaign):
    execution = project.spec["execution"]
    run_campaign(project.set(execution={"workers": 1}).file, project.folder / "local")
    project.set(execution=execution)
    return project.runs(project.folder / "local")


def test_a_local_cluster_that_loses_a_worker_gives_the_same_table(
    project, run_campaign, dfk, server, left_behind
):
    project.model(KILL_THE_WORKER_ONCE.format("os.getppid()")).observe(replications=3)
    project.write("simulators.py", "raise SystemExit").set(execution={"dask": "local", "workers": 2})
    done = dfk("run", ".", cwd=project.folder, env=server)
    assert done.returncode == 0 and len(done.stderr.splitlines()) == 3, done.stderr
    assert (project.folder / "killed").exists() and len(project.calls()) == 40 and left_behind() == []
    pd.testing.assert_frame_equal(project.runs(), table_on_local_processes(project, run_campaign))


def test_workers_need_not_share_a_disk(project, run_campaign, cluster):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("hiding the folder from the worker needs a mount namespace")
    address, _ = cluster(
        "unshare", "-rm", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', project.folder
    )
    project.write("parts/k.py", "K = 2").write("data.txt", "3").write("deck.tmpl", "{a}\n")
    project.model("from parts.k import K; y = K * a * float(open('data.txt').read()); print('far away')")
    project.write("solver", "#!/bin/sh\necho far away; cat deck\n", executable=True)
    for simulator, scale in [
        ({"python": "model.py:simulate", "files": ["data.txt"]}, 6),
        ({"command": ["./solver", "{b}"], "templates": ["deck.tmpl"]}, 1),
    ]:
        run_campaign(project.set(simulator=simulator, execution={"dask": address}).file)
        runs = project.runs()
        assert runs["y"].to_numpy() == pytest.approx(scale * runs["a"]) and not project.calls()
        assert "far away" in next((project.out / "work" / runs["run_id"][0]).glob("*.log")).read_text()


def test_a_killed_flow_leaves_nothing_on_a_lasting_cluster(project, server, cluster, left_behind):
    address, _ = cluster()
    project.model("open('hanging', 'w'); os.system('sleep 600')").set(execution={"dask": address})
    flow = subprocess.Popen([BIN / "dfk", "run", project.file], env={**os.environ, **server})
    wait_for((project.folder / "hanging").exists)
    flow.kill()
    flow.wait()
    assert left_behind() == []


def test_a_scheduler_that_dies_is_a_clear_error(project, run_campaign, cluster):
    address, scheduler = cluster()
    project.write("calls.log", "")
    project.model(f"if len(open('calls.log').readlines()) >= 10: os.system('kill -9 {scheduler.pid}')")
    with pytest.raises(InfrastructureError, match="Dask cluster failed"):
        run_campaign(project.set(execution={"dask": address}).file)
    assert 4 <= run_campaign(project.set(execution=None).file).new_runs <= 8


def test_idle_workers_look_ahead_and_the_table_stays_the_same(project, run_campaign):
    # The first batch cannot end until the workers that it leaves idle have done two later ones.
    project.write("calls.log", "").set(stop={"max_runs": 400, "max_time": 0.001}, execution={"workers": 4})
    project.model(
        "if a < 0.125 and not os.path.exists('slow'):\n"
        "        open('slow', 'w')\n"
        "        while len(open('calls.log').readlines()) < 23: time.sleep(0.05)"
    )
    result = run_campaign(project.file)
    assert (result.runs, result.stop_reason) == (8, "max_time")
    spare = pd.read_parquet(project.out / "archive")
    assert len(spare) >= 16 and result.new_runs == 8 + len(spare)
    assert run_campaign(project.set(stop={"max_runs": 16}).file).new_runs == 0
    pd.testing.assert_frame_equal(project.runs(), table_on_local_processes(project, run_campaign))


def test_no_more_runs_at_once_than_licences(project, run_campaign):
    project.write(
        "solver", "#!/bin/sh\necho + >> ../seats; sleep 0.1; echo - >> ../seats; echo 1\n", executable=True
    )
    project.set(
        simulator={"command": ["./solver", "{a}", "{b}"], "max_concurrent": 3}, execution={"workers": 8}
    )
    run_campaign(project.file)
    seats = pd.Series((project.out / "work" / "seats").read_text().split()).map({"+": 1, "-": -1})
    assert seats.cumsum().max() == 3
