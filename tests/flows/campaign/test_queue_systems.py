"""Campaigns in the jobs of a real Slurm and a real Grid Engine, each private and on one node."""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pandas as pd
import pytest

from dfk_core.errors import InfrastructureError

pytestmark = pytest.mark.usefixtures("blank_report")

# The first job is looked for in the queue before it joins. Its replacement is still on its way when Dask,
# after 15 s, gives up the lost worker.
SLOW_START = "sleep $(test -e {}/killed && echo 15 || echo 4)"


def cancelling_once(project, command):
    project.model(
        "if a < 0.07 and not os.path.exists('killed'):\n"
        f"        open('killed', 'w'); os.system({command!r}); time.sleep(60)"
    )
    return project.write("simulators.py", "raise SystemExit")


def assert_same_as_local(project, run_campaign):
    assert (project.folder / "killed").exists()
    run_campaign(project.set(execution={"workers": 1}).file, project.folder / "local")
    pd.testing.assert_frame_equal(project.runs(), project.runs(project.folder / "local"))


def assert_queue_empties(*command):
    deadline = time.monotonic() + 60
    while subprocess.check_output(command):
        assert time.monotonic() < deadline
        time.sleep(0.5)


@pytest.fixture
def slurm(root, tmp_path_factory, monkeypatch):
    if not shutil.which("slurmctld") or os.geteuid():
        pytest.skip("a one-node Slurm needs Debian's slurm-wlm, and root")
    folder = tmp_path_factory.mktemp("slurm")
    script = root / "benchmarks" / "one_node_slurm.sh"
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    try:
        subprocess.run([script, "start", folder], check=True)
        yield
    finally:
        subprocess.run([script, "stop", folder], check=False)


def test_slurm(project, run_campaign, slurm):
    cancelling_once(project, "echo $SLURM_JOB_NAME $SLURM_MEM_PER_NODE > job; scancel $SLURM_JOB_ID")
    jobs = {
        "cores": 2,
        "memory": "16000",
        "directives": "--job-name=mine",
        "prologue": SLOW_START.format(project.folder),
    }
    with pytest.raises(InfrastructureError, match=r"(?i)invalid partition"):
        run_campaign(project.set(execution={"slurm": jobs | {"queue": "nowhere"}}).file)

    project.set(execution={"slurm": jobs | {"interface": "lo"}})
    with ThreadPoolExecutor(1) as other_thread:
        result = other_thread.submit(copy_context().run, run_campaign, project.file).result()
    assert result.warnings == [] and (project.folder / "job").read_text() == "mine 16000\n"
    assert len(list((project.out / "slurm").glob("*.log"))) == 2, "only the cancelled job is replaced"
    assert_queue_empties("squeue", "--noheader")
    assert_same_as_local(project, run_campaign)


@pytest.mark.skipif("SGE_PRIVATE" not in os.environ, reason="start it by benchmarks/one_node_grid_engine.sh")
def test_grid_engine(project, run_campaign):
    cancelling_once(project, "echo $JOB_NAME $NSLOTS > job; qdel $JOB_ID")
    jobs = {
        "cores": 2,
        "memory": "100M",
        "directives": ["-pe smp 2", "-N mine"],
        "prologue": SLOW_START.format(project.folder),
    }
    with pytest.raises(InfrastructureError, match='unknown queue "nowhere"'):
        run_campaign(project.set(execution={"sge": jobs | {"queue": "nowhere"}}).file)

    result = run_campaign(project.set(execution={"sge": jobs | {"interface": "lo"}}).file)
    assert result.warnings == [] and (project.folder / "job").read_text() == "mine 2\n"
    assert len(list((project.out / "sge").glob("*.log"))) == 2, "only the cancelled job is replaced"
    assert_queue_empties("qstat")
    assert_same_as_local(project, run_campaign)
