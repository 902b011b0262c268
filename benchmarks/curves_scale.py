"""The time to judge a long record, and the memory to store and emulate many long runs.

python benchmarks/curves_scale.py [--only record|campaign] [--small]
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from figures import publish, table
from history_scenarios import autoregression

from dfk_core.kriging import Emulator

DFK = str(Path(sys.executable).with_name("dfk"))
READ = """
import time, pandas as pd
started = time.perf_counter()
for name in ("observed.csv", "simulated.csv"):
    pd.read_csv(name, parse_dates=["time"] if {dated} else None)
print(time.perf_counter() - started)
"""
MODEL = """
import numpy as np

def simulate(rate, damping, size, points):
    time = np.linspace(0, 10, points)
    return {"time": time, "y": size * np.exp(-damping * time) * np.cos(rate * time)}
"""


def write_record(folder, points, dated):
    """A right model, on a grid of its own, and readings with AR(1) errors."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for name, seconds in {"observed": np.arange(points) + 1, "simulated": np.arange(points) * 2}.items():
        values = 50 + 10 * np.sin(20 * seconds / points)
        values += 0.1 * autoregression(points, 0.5, rng) * (name == "observed")
        stamps = np.datetime64("2024-01-01T00:00:00") + seconds if dated else seconds / 100
        pd.DataFrame({"time": stamps, "y": values.round(4)}).to_csv(folder / f"{name}.csv", index=False)


def judging_time(folder):
    files = ["--observed", "observed.csv", "--simulated", "simulated.csv"]
    started = time.perf_counter()
    command = [DFK, "validate", *files, "--response", "y", "--tolerance", "1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def reading_time(folder, dated):
    command = [sys.executable, "-c", READ.format(dated=dated)]
    return float(subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout)


def record(scratch, points, repeats):
    rows = []
    for dated in (False, True):
        folders = {count: scratch / f"{count}-{dated}" for count in (500, points // 10, points)}
        for count, folder in folders.items():
            write_record(folder, count, dated)
        start, tenth, whole = (min(judging_time(f) for _ in range(repeats)) for f in folders.values())
        reading = min(reading_time(folders[points], dated) for _ in range(repeats))
        times = [f"{seconds:.2f} s" for seconds in (start, reading, tenth, whole)]
        ratios = [f"{whole / (start + reading):.2f}", f"{whole / tenth:.2f}"]
        rows.append(["dates" if dated else "numbers", *times, *ratios])
    header = ["index", "start-up", "pandas reads", f"{points // 10:,} points", f"{points:,} points"]
    return [
        "## A long record",
        "The times are those of `dfk validate` with a tolerance, on two CSV files of that many rows whose "
        f"stamps differ, and are the least of {repeats}. The start-up is the same command on 500 rows. The "
        "targets for the last two columns are at most 3 and at most 12.",
        table([*header, "over start-up and reading", "over a tenth of the points"], rows),
    ]


def peak_memory(command, folder):
    """Run a command. Return the most bytes that it held, and that it and its children held together."""
    own = together = 0
    with psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                own = 1024 * int(
                    Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]
                )
                family = [process, *process.children(recursive=True)]
                together = max(together, sum(member.memory_full_info().pss for member in family))
            time.sleep(1)
    if process.returncode:
        raise SystemExit(f"{command} ended with status {process.returncode}.")
    return own, together


def campaign(scratch, runs, points):
    ranges = {"rate": (2, 5), "damping": (0.1, 0.5), "size": (1, 3)}
    spec = {
        "factors": {name: {"low": low, "high": high} for name, (low, high) in ranges.items()},
        "index": "time",
        "responses": ["y"],
        "simulator": {"python": "model.py:simulate", "constants": {"points": points}},
        "stop": {"max_runs": runs},
        "execution": {"workers": 2},
    }
    (scratch / "model.py").write_text(MODEL)
    (scratch / "campaign.yaml").write_text(json.dumps(spec))
    started = time.perf_counter()
    own, together = peak_memory([DFK, "run", "."], scratch)
    seconds = time.perf_counter() - started
    results = scratch / "results"
    stored = len(pd.read_parquet(results / "curves", columns=["time"]))
    model = json.loads((results / "result.json").read_text())["responses"]["y"]["model"]
    rng = np.random.default_rng(0)
    at = pd.DataFrame({name: rng.uniform(*ends, 500) for name, ends in (ranges | {"time": (0, 10)}).items()})
    truth = at["size"] * np.exp(-at["damping"] * at["time"]) * np.cos(at["rate"] * at["time"])
    error = np.sqrt(np.mean((Emulator.load(results / model).mean_and_sd(at)[0] - truth) ** 2)) / truth.std()
    disk = sum(path.stat().st_size for path in results.rglob("*") if path.is_file())
    sizes = [f"{size / 1e6:,.0f} MB" for size in (own, together, disk)]
    header = ["points stored", "memory of dfk", "with the server and workers", "on disk", "time", "error"]
    return [
        "## Many long runs",
        f"`dfk run` makes {runs:,} runs of a damped oscillation with {points:,} points each, stores them, "
        "fits the emulator and writes the report. The memory of dfk is its peak as Linux records it, and the "
        "target is under 1 GB. The sum with the server and workers is sampled each second. "
        "The error is the emulator's at 500 new points, over the response's sd.",
        table(header, [[f"{stored:,}", *sizes, f"{seconds:.0f} s", f"{error:.2g}"]]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["record", "campaign"])
    parser.add_argument("--small", action="store_true", help="A trial, which writes no page.")
    options = parser.parse_args()
    parts = []
    with tempfile.TemporaryDirectory() as scratch:
        if options.only != "campaign":
            parts += record(Path(scratch), *((10_000, 1) if options.small else (1_000_000, 3)))
        if options.only != "record":
            parts += campaign(Path(scratch), *((24, 500) if options.small else (1000, 10_000)))
    publish("curves_scale", "Long curves", *parts, save=not (options.small or options.only))


if __name__ == "__main__":
    main()
