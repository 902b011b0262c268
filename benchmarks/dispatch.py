"""What a campaign costs beside its simulator: per run, in idle workers, and when all is stored.

python benchmarks/dispatch.py [--small]
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml
from figures import publish, table

from flows.runtime.server import temporary_server

DFK = str(Path(sys.executable).with_name("dfk"))
ROOT = Path(tempfile.mkdtemp())
SMALL = "--small" in sys.argv

INSTANT = "def simulate(a, b):\n    return a + b * b\n"
SLEEPER = """
import random, time
def simulate(a, b, seed):
    start = time.time()
    time.sleep(10 if seed % STRAGGLERS == 0 else 1)
    with open("spans", "a") as log:
        log.write(f"{start} {time.time()}\\n")
    return a + b * b + random.Random(seed).gauss(0, 0.1)
"""
# The whole campaign, with the time of its refits and its report taken apart from the rest.
TIMED = """
import json, resource, sys, time
import flows.campaign
from flows import run_campaign

apart = {}
def timed(owner, name):
    function = getattr(owner, name)
    def wrapper(*args, **kwargs):
        start = time.perf_counter()
        result = function(*args, **kwargs)
        apart[name] = apart.get(name, 0) + time.perf_counter() - start
        return result
    setattr(owner, name, wrapper)
for step in ("start", "plan", "dispatch", "collect", "check_stopping_rules", "refit", "report"):
    timed(flows.campaign, step)
run_campaign(sys.argv[1])
print(json.dumps({**apart, "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}))
"""
PEER = """
import time
from concurrent.futures import ProcessPoolExecutor
from operator import add
with ProcessPoolExecutor(2) as pool:
    start = time.perf_counter()
    list(pool.map(add, range(20000), range(20000)))
    print((time.perf_counter() - start) / 20)
"""
AUDITED = "a run budget, with the audit"
FARMS = [
    ("a run budget", 2**31, {}, {}),
    ("a stopping rule checked after each batch", 2**31, {"target_error": 1e-9}, {}),
    ("a run budget; one run in 100 takes 10 s", 100, {}, {}),
    ("a run budget, on Dask", 2**31, {}, {"dask": "local"}),
    (AUDITED, 2**31, {}, {}),
]
EMPTY = "from prefect import flow\n@flow\ndef empty(): pass\nempty()"


def campaign(name, model, **blocks):
    folder = ROOT / name
    folder.mkdir()
    (folder / "model.py").write_text(model)
    factors = {name: {"low": 0, "high": 1} for name in "ab"}
    spec = {"factors": factors, "responses": ["y"], "simulator": {"python": "model.py:simulate"}, **blocks}
    (folder / "campaign.yaml").write_text(yaml.safe_dump(spec))
    return folder


def run(command, url):
    env = {**os.environ, "PREFECT_HOME": str(ROOT / "prefect"), "PREFECT_API_URL": url}
    env["PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS"] = "120"
    start = time.perf_counter()
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return time.perf_counter() - start, done.stdout


def per_run(url):
    peer, rows = float(run([sys.executable, "-c", PEER], url)[1]), []
    for runs, execution in [(10_000, {}), (100_000, {}), (10_000, {"dask": "local"})]:
        runs //= 10 if SMALL else 1
        where = "Dask" if execution else "local"
        folder = campaign(
            f"{where}{runs}", INSTANT, stop={"max_runs": runs}, execution={"workers": 2, **execution}
        )
        took = json.loads(run([sys.executable, "-c", TIMED, folder], url)[1])
        assert len(pd.read_parquet(folder / "results" / "runs")) == runs
        memory = took.pop("memory")
        aside = took.pop("refit") + took.pop("report")
        each = 1000 * sum(took.values()) / runs
        rows.append(
            [where, f"{runs:,}", f"{each:.2f}", f"{each / peer:.1f}", f"{aside:.0f}", f"{memory:.0f}"]
        )
        print(*rows[-1], file=sys.stderr)
    header = ["workers", "runs", "ms a run", "times a bare process pool", "refits and report, s", "peak MB"]
    return table(header, rows)


def busy(url):
    rows, runs = [], 256 if SMALL else 960
    for name, stragglers, stop, execution in FARMS:
        model = SLEEPER.replace("STRAGGLERS", str(stragglers))
        blocks = {"stop": {"max_runs": runs, **stop}, "execution": {"workers": 32, **execution}}
        blocks["simulator"] = {"python": "model.py:simulate", "audit": name == AUDITED}
        folder = campaign(f"busy{len(rows)}", model, **blocks)
        run([DFK, "run", folder], url)
        spans = pd.read_csv(folder / "spans", sep=" ", names=["start", "end"])
        first, last = spans["start"].min(), spans["start"].max()
        whole = (spans["end"] - spans["start"]).sum() / (32 * (spans["end"].max() - first))
        supplied = (spans["end"].clip(upper=last) - spans["start"]).sum() / (32 * (last - first))
        rows.append([name, f"{supplied:.0%}", f"{whole:.0%}"])
        print(*rows[-1], file=sys.stderr)
    return table(
        [f"{runs} runs of 1 s, batches of 8, 32 workers", "busy until the last run starts", "until it ends"],
        rows,
    )


def stored(url):
    folder, rows = ROOT / "stored", []
    run([DFK, "init", folder, "--example", "availability"], url)
    run([DFK, "run", folder], url)
    for name, address in [("temporary", ""), ("already running", url)]:
        run([sys.executable, "-c", EMPTY], address)  # Prefect's own database is made once.
        pairs = [
            [run(c, address)[0] for c in ([DFK, "run", folder], [sys.executable, "-c", EMPTY])]
            for _ in range(3)
        ]
        ours, empty = (statistics.median(times) for times in zip(*pairs, strict=True))
        rows.append([name, f"{ours:.1f}", f"{empty:.1f}", f"{ours / empty:.2f}"])
    return table(["server", "`dfk run`, all stored, s", "an empty Prefect flow, s", "ratio"], rows)


def help_time():
    commands = ([DFK, "--help"], [sys.executable, "-c", "from prefect import flow"])
    ours, prefect = (statistics.median(run(command, "")[0] for _ in range(5)) for command in commands)
    return table(
        ["`dfk --help`, s", "`from prefect import flow`, s", "ratio"],
        [[f"{ours:.2f}", f"{prefect:.2f}", f"{ours / prefect:.2f}"]],
    )


if __name__ == "__main__":
    server = temporary_server()
    publish(
        "dispatch",
        "The cost of orchestration",
        "## Instant runs",
        "Planning, dispatch, journal, Parquet and tasks, on two workers with batches of 8. The peer "
        "is `ProcessPoolExecutor.map`, which stores nothing. Peak memory is the flow's, refits included.",
        per_run(server),
        "## Busy workers",
        "The share of the workers' time spent inside the simulator, from the start of the first run. The "
        "audit, which is on by default, repeats six runs while the other workers wait. Only the last row "
        "has it.",
        busy(server),
        "## A campaign that is already stored",
        "The availability example; whole commands, the median of three.",
        stored(server),
        "## Start-up",
        help_time(),
        save=not SMALL,
    )
