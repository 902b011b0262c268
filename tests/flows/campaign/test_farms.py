import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from dfk_core.errors import InfrastructureError
from simulators import processes

BIN = Path(sys.executable).parent
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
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
            wait_for(lambda: file.exists() and file.read_text().endswith("}"))
            return json.loads(file.read_text())["address"], started[0]

        yield start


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


def test_loading_the_slurm_library_leaves_ctrl_c_alone():
    script = "import signal; from flows.execution.slurm import _cluster_class\n"
    script += "signal.signal(2, print); _cluster_class(); assert signal.getsignal(2) is print"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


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


@pytest.fixture
def slurm(root, tmp_path_factory):
    if not shutil.which("slurmctld") or os.geteuid():
        pytest.skip("a one-node Slurm needs Debian's slurm-wlm, and root")
    folder, script = tmp_path_factory.mktemp("slurm"), root / "benchmarks" / "one_node_slurm.sh"
    try:
        subprocess.run([script, "start", folder], check=True)
        yield {"SLURM_CONF": str(folder / "slurm.conf")}
    finally:
        subprocess.run([script, "stop", folder], check=False)


def test_slurm_jobs_are_replaced_and_give_the_same_table(project, run_campaign, dfk, server, slurm):
    cancel = "os.system('scancel $SLURM_JOB_ID')"
    project.model(
        f"if a < 0.07 and not os.path.exists('killed'): open('killed', 'w'); {cancel}; time.sleep(60)"
    )
    project.write("simulators.py", "raise SystemExit")
    project.set(execution={"slurm": {"jobs": 1, "cores": 2, "memory": "1GB", "queue": "nowhere"}})
    refused = dfk("run", ".", cwd=project.folder, env=server | slurm)
    assert refused.returncode == 4 and "invalid partition" in refused.stderr.lower(), refused.stderr
    project.set(execution={"slurm": {"jobs": 1, "cores": 2, "memory": "1GB", "interface": "lo"}})
    done = dfk("run", ".", cwd=project.folder, env=server | slurm)
    assert done.returncode == 0 and len(done.stderr.splitlines()) == 2, done.stderr
    assert len(list((project.out / "slurm").glob("*.log"))) == 2
    wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"], env={**os.environ, **slurm}), 30)
    pd.testing.assert_frame_equal(project.runs(), table_on_local_processes(project, run_campaign))
