"""End a campaign at random moments, resume it, and compare it with an undisturbed one.

python benchmarks/faults.py [TRIALS]
"""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import psutil

DFK = str(Path(sys.executable).with_name("dfk"))
SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
WORKERS = 3

MODEL = """
import math, os, random, time

def simulate(a, b, seed):
    with open("started.log", "a") as log:
        log.write(f"{seed}\\n")
    time.sleep(random.Random(seed).uniform(0, 0.15))
    with open("finished.log", "a") as log:
        log.write(f"{seed}\\n")
    return math.sin(3 * a) + b + random.Random(seed).gauss(0, 0.05)
"""
CAMPAIGN = """
factors: {a: {low: 0, high: 1}, b: {low: 0, high: 1}}
responses: [y]
simulator: {python: model.py:simulate, retries: 0}
stop: {max_runs: 48, cv_improvement: 5}
validation: {observations: seen.csv, replications: 5}
execution: {workers: %d%s}
"""


def prepare(folder, dask=False):
    folder.mkdir(parents=True)
    (folder / "model.py").write_text(MODEL)
    (folder / "campaign.yaml").write_text(CAMPAIGN % (WORKERS, ", dask: local" * dask))
    (folder / "seen.csv").write_text("a,b,y\n0.1,0.2,0.52\n0.4,0.9,1.8\n0.7,0.5,1.39\n0.9,0.1,0.5\n")
    return folder


def start(folder, env):
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    env = {**os.environ, **env, "DFK_TEST_FOLDER": str(folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [DFK, "run", "campaign.yaml", "--json"], cwd=folder, env=env, start_new_session=True, **pipes
    )


def complete(folder, env):
    """The table without its timings, and the p-value."""
    process = start(folder, env)
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return pd.read_parquet(folder / "results" / "runs").drop(columns="seconds"), json.loads(out)["p_value"]


def logged(folder, name):
    return (folder / name).read_text().split() if (folder / name).exists() else []


def survivors(folder):
    def marked(process):
        return (process.info["environ"] or {}).get("DFK_TEST_FOLDER") == str(folder)

    deadline = time.monotonic() + 30
    while (
        found := list(filter(marked, psutil.process_iter(["environ", "cmdline"])))
    ) and time.monotonic() < deadline:
        time.sleep(0.1)
    return [process.info["cmdline"] for process in found]


def interrupt(folder, env, number, after_runs, delay):
    """Send a signal `delay` seconds after that many runs have started. Returns the exit status."""
    process = start(folder, env)
    while len(logged(folder, "started.log")) < after_runs and process.poll() is None:
        time.sleep(0.005)
    time.sleep(delay)
    if process.poll() is None:
        # Ctrl-C goes to the terminal's whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    out, err = process.communicate(timeout=120)
    assert process.returncode or json.loads(out)["state"] == "finished", "status 0 without a result"
    assert "Traceback" not in err, err
    assert process.returncode in (0, -number, 128 + number), (process.returncode, err)
    assert survivors(folder) == []
    return process.returncode


def resume(folder, env, undisturbed, interruptions):
    """Finish the campaign and check it. Returns how many runs were started twice."""
    table, p_value = complete(folder, env)
    pd.testing.assert_frame_equal(table, undisturbed[0])
    assert p_value == undisturbed[1]
    journal = [
        json.loads(line)["run_id"]
        for path in (folder / "results" / "journal").glob("*.jsonl")
        for line in path.read_text().splitlines()
    ]
    assert max(Counter(journal).values()) == 1, "a stored run was run again"
    started = logged(folder, "started.log")
    repeats = len(started) - len(set(started))
    assert repeats <= WORKERS * interruptions, "more runs were repeated than can have been in flight"
    return repeats


def main(trials):
    from figures import publish, table

    from flows.runtime.server import temporary_server

    # Half of the interrupted campaigns have a temporary server of their own. The rest share this one.
    shared = {"PREFECT_API_URL": temporary_server()}
    rng, root, rows = random.Random(0), Path(tempfile.mkdtemp()), []
    undisturbed = complete(prepare(root / "undisturbed"), shared)
    runs = len(undisturbed[0])
    for trial in range(trials):
        number, dask = SIGNALS[trial % 3], trial % 4 == 3
        # Most moments fall among the runs; some fall in start-up, and some in the verdict and the report.
        after_runs = min(max(rng.randrange(-12, runs + 12), 0), runs)
        delay = rng.uniform(0, {0: 10, runs: 2}.get(after_runs, 0.15))
        folder = prepare(root / str(trial), dask)
        status = interrupt(folder, {} if trial % 2 == 0 else shared, number, after_runs, delay)
        started = len(logged(folder, "started.log"))
        repeats = resume(folder, shared, undisturbed, 1)
        rows.append([number.name, "Dask" if dask else "local", started, status, repeats])
        print(*rows[-1], flush=True)
    publish(
        "faults",
        "Interrupted campaigns",
        f"A campaign of {runs} runs on {WORKERS} workers is ended at random and resumed. In every row "
        "the table and the p-value equal the undisturbed campaign's, no stored run was repeated, and no "
        "process was left. A negative status is death by that signal.",
        table(
            ["signal", "workers", "runs started before it", "exit status", "runs in flight, repeated"], rows
        ),
        save=trials >= 20,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
