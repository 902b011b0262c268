"""How soon a campaign starts and answers, and what a large one costs from end to end.

python benchmarks/quick_start.py [--released CHECKOUT] [--small]

CHECKOUT is a checkout of release 0.1, which is then timed in the same way, on the same packages.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import yaml
from figures import ROOT, publish, table

DFK = str(Path(sys.executable).with_name("dfk"))
IMPORT = [sys.executable, "-c", "from prefect import flow"]
INSTANT = "def simulate(a, b):\n    return a + b * b\n"
STAMPING = """
import time
def simulate(a, b):
    with open("starts", "a") as log:
        log.write(f"{time.time()}\\n")
    return a + b * b
"""


class Cost(NamedTuple):
    began: float
    seconds: float
    megabytes: float


def run(command, code, folder):
    """Run a whole command on the source in `code`, with no Prefect server named."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {"PYTHONPATH": str(code), "PREFECT_HOME": str(folder / "prefect"), "DO_NOT_TRACK": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryFile("w+") as said:
        began = time.time()
        process = subprocess.Popen(command, cwd=folder, env=env, stdout=said, stderr=said)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.time() - began
        said.seek(0)
        assert status == 0, said.read()
    return Cost(began, seconds, usage.ru_maxrss / 1024)


def new_campaign(scratch, model, runs):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "model.py").write_text(model)
    spec = {
        "factors": {name: {"low": 0, "high": 1} for name in "ab"},
        "responses": ["y"],
        "simulator": {"python": "model.py:simulate"},
        "stop": {"max_runs": runs},
        "execution": {"workers": 2},
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(spec))
    return folder


def start_and_answer(scratch, code):
    """The seconds to import Prefect, to a new campaign's first run, and to the answer once it is stored."""
    folder = new_campaign(scratch, STAMPING, 16)
    yardstick = run(IMPORT, code, folder).seconds
    began = run([DFK, "run", "."], code, folder).began
    starts = (folder / "starts").read_text()
    answer = run([DFK, "run", "."], code, folder).seconds
    assert (folder / "starts").read_text() == starts
    return yardstick, min(map(float, starts.split())) - began, answer


def large_campaign(scratch, code, runs):
    folder = new_campaign(scratch, INSTANT, runs)
    cost = run([DFK, "run", "."], code, folder)
    assert len(pd.read_parquet(folder / "results" / "runs")) == runs
    assert (folder / "results" / "report.html").exists()
    return cost


def measure(scratch, versions, repeats, runs):
    """For each version, the medians of its figures. They take turns, since a machine's speed drifts."""
    rounds = {code: [] for code in versions}
    for code in versions:
        run([DFK, "run", "."], code, new_campaign(scratch, INSTANT, 16))  # Fills the caches of a first use.
    for _ in range(repeats):
        for code in versions:
            large = large_campaign(scratch, code, runs)
            rounds[code].append([*start_and_answer(scratch, code), large.seconds, large.megabytes])
    return [list(map(statistics.median, zip(*figures, strict=True))) for figures in rounds.values()]


def column(yardstick, first, answer, seconds, megabytes):
    return [
        f"{yardstick:.2f} s",
        f"{first:.2f} s, {first / yardstick:.2f} times the import",
        f"{answer:.2f} s, {answer / yardstick:.2f} times the import",
        f"{seconds:.1f} s",
        f"{megabytes:.0f} MB",
    ]


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--released", type=Path)
    parser.add_argument("--small", action="store_true", help="One repeat, and nothing saved.")
    options = parser.parse_args()
    runs = 10_000
    versions = {"now": ROOT} | ({"release 0.1": options.released.resolve()} if options.released else {})
    with tempfile.TemporaryDirectory() as scratch:
        medians = measure(scratch, list(versions.values()), 1 if options.small else 3, runs)
    columns = [column(*figures) for figures in medians]
    targets = {
        "`from prefect import flow`": "",
        "A new campaign's first run starts": "2 times the import",
        "A stored campaign answers": "0.75 times the import",
        f"{runs:,} instant runs, with refits and report": "half of release 0.1's",
        "Their peak memory": "500 MB",
    }
    publish(
        "quick_start",
        "How soon a campaign starts and answers",
        "Each figure is of a whole `dfk run`, with no Prefect server named, for a Python model of two "
        "factors on two workers. Each is the median of three. Peak memory is that of the command's "
        "largest process; the temporary server and the two workers are processes of their own.",
        table(["", *versions, "target"], list(zip(targets, *columns, targets.values(), strict=True))),
        save=not options.small,
        command="quick_start.py" + " --released CHECKOUT" * bool(options.released),
    )


if __name__ == "__main__":
    main()
