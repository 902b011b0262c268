"""What each queue system is asked for, and how its list of jobs is read."""

import subprocess
import sys
from pathlib import Path

import pytest

from dfk_core.errors import InputError
from flows.config.execution import JobsSpec
from flows.execution.jobs import import_jobqueue
from flows.execution.queue_systems import SYSTEMS


def header(name, **keys):
    system = SYSTEMS[name]
    spec = JobsSpec(**keys)
    job = getattr(import_jobqueue(), system.cluster).job_cls
    common = {"cores": 1, "memory": f"{spec.megabytes}MiB", "queue": spec.queue}
    return job(**common, **system.options(spec, Path("/my logs"))).job_header


@pytest.mark.parametrize(
    ("memory", "asked"), [("16000", "16000M"), (16000, "16000M"), ("16G", "16384M"), ("1.5 GB", "1536M")]
)
def test_memory_means_what_it_means_to_slurm(memory, asked):
    assert f"#SBATCH --mem={asked}\n" in header("slurm", memory=memory)


def test_memory_for_each_core_takes_the_place_of_the_jobs():
    assert "--mem=" not in header("slurm", directives="--mem-per-cpu=1G")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("slurm", ["-p long", "-A aero", "--cpus-per-task=4", "--mem=8192M", "-t 01:30:00"]),
        ("pbs", ["-q long", "-A aero", "-l select=1:ncpus=4:mem=8192mb", "-l walltime=01:30:00"]),
        ("lsf", ["-q long", '-P "aero"', "-n 4", '-R "span[hosts=1]"', "-W 1:30"]),
        ("sge", ["-q long", "-P aero", "-l mem_free=2048M", "-l h_rt=01:30:00"]),
    ],
)
def test_the_same_keys_ask_each_system_for_the_same(name, lines):
    keys = {"queue": "long", "account": "aero", "cores": 4, "memory": "8G", "walltime": "01:30:00"}
    found = [line.partition(" ")[2] for line in header(name, **keys, directives="-pe smp 4").splitlines()]
    assert set(lines) <= set(found)


def test_grid_engine_needs_a_parallel_environment_for_several_cores():
    with pytest.raises(InputError, match="-pe smp 4"):
        header("sge", cores=4)


@pytest.mark.parametrize(
    ("name", "listing"),
    [
        ("slurm", "11\n12\n"),
        (
            "pbs",
            "Job id Name User Time S Queue\n---\n11.h a me 0 Q q\n12.h b me 0 R q\n13.h c me 0 C q",
        ),
        ("lsf", "JOBID USER STAT QUEUE\n11 me PEND q\n12 me RUN q\n"),
        ("sge", "job-ID prior name user state\n---\n  11 0.5 a me qw\n  12 0.5 b me r\n  13 0.5 c me Eqw\n"),
    ],
)
def test_jobs_that_wait_or_run_are_known_by_id(name, listing):
    assert SYSTEMS[name].living(listing) == {"11", "12"}


@pytest.mark.parametrize("call", ["load()", "ThreadPoolExecutor().submit(load).result()"])
def test_loading_the_library_on_any_thread_leaves_ctrl_c_alone(call):
    script = "import signal; from concurrent.futures import ThreadPoolExecutor\n"
    script += "from flows.execution.jobs import import_jobqueue as load\n"
    script += f"signal.signal(2, print); {call}; assert signal.getsignal(2) is print"
    subprocess.run([sys.executable, "-c", script], check=True)
