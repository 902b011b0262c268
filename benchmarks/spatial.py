"""The spatial tools beside R gstat, PyKrige and GSTools: python benchmarks/spatial.py [--small]

Every measurement is made in a process of its own, one at a time. Needs Debian's r-cran-gstat.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from figures import publish, table

SMALL = "--small" in sys.argv
POINTS, SIDE = (1000, 80) if SMALL else (10_000, 500)
LARGE_SIDE = int(np.ceil(SIDE * 10**0.5))
MODEL, CUTOFF, NEIGHBOURS = "nugget(0.1) + spherical(0.9, 150)", 470.0, 24
TASKS = {"variogram": 3, "kriging": 3, "simulation": 10}  # and how many times faster we mean to be


def best(times, work):
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def ours(task, points, values, side):
    from dfk_core.spatial import Grid, Samples, Search, krige, simulate_gaussian
    from dfk_core.variogram import empirical_variogram

    cell, search = 1000 / side, Search(NEIGHBOURS)
    samples, grid = Samples(points, values), Grid(side, side, cell / 2, cell / 2, cell, cell)
    if task == "variogram":
        return empirical_variogram(samples, cutoff=CUTOFF).gamma
    if task == "kriging":
        return krige(samples, grid, MODEL, search=search).estimate
    return simulate_gaussian(samples, grid, MODEL, transform="none", mean=0, search=search).values


def gstools_variogram(points, values):
    import gstools

    return gstools.vario_estimate(points.T, values, np.linspace(0, CUTOFF, 16))[1]


def pykrige_kriging(points, values):
    from pykrige.ok import OrdinaryKriging

    axis = (np.arange(SIDE) + 0.5) * 1000 / SIDE
    model = OrdinaryKriging(*points.T, values, "spherical", {"psill": 0.9, "range": 150, "nugget": 0.1})
    return np.asarray(model.execute("grid", axis, axis, backend="C", n_closest_points=NEIGHBOURS)[0])


def measure(folder, who, task, side):
    """In a child: a tiny run, which imports and compiles, then the timed ones."""
    data = np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1)
    points, values, results = data[:, :2], data[:, 2], [None]
    if who == "dfk":
        import dfk_core.spatial  # noqa: F401

        first, times = best(1, lambda: ours(task, points[:50], values[:50], 8)), 5 if side == SIDE else 3
    else:
        __import__(who.lower())
        first, times = 0.0, 2 if who == "GSTools" else 1
    peer = {"GSTools": gstools_variogram, "PyKrige": pykrige_kriging}.get(who)

    def work():
        results.clear()
        results.append(peer(points, values) if peer else ours(task, points, values, side))

    seconds = best(times, work)
    if side == SIDE:
        results[0].tofile(folder / f"{who}_{task}.bin")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps({"seconds": seconds, "first": first, "megabytes": peak / 1e6}))


def child(folder, who, task, side=SIDE, **environment):
    command = [sys.executable, __file__, "--measure", str(folder), who, task, str(side), *sys.argv[1:]]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def gstat(folder):
    command = ["Rscript", Path(__file__).with_name("spatial_gstat.R"), folder, str(SIDE), str(CUTOFF)]
    release, *seconds = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.split()
    return release, dict(zip(TASKS, map(float, seconds), strict=True))


def write_data(folder):
    """Synthetic: points at random in a square of side 1000, on a sum of random waves plus noise."""
    rng = np.random.default_rng(0)
    points = rng.random((POINTS, 2)) * 1000
    waves = np.cos(points @ rng.normal(0, 0.02, (2, 100)) + rng.random(100) * 2 * np.pi)
    values = waves.sum(axis=1) * (1.8 / 100) ** 0.5 + rng.normal(0, 0.1**0.5, POINTS)
    np.savetxt(folder / "data.csv", np.c_[points, values], delimiter=",", header="x,y,z", comments="")


def difference(folder, who, task):
    return np.abs(np.fromfile(folder / f"{who}_{task}.bin") - np.fromfile(folder / f"dfk_{task}.bin")).max()


def main(folder):
    write_data(folder)
    cold = {task: child(folder, "dfk", task) for task in TASKS}
    single = {task: child(folder, "dfk", task, NUMBA_NUM_THREADS="1") for task in TASKS}
    large = {task: child(folder, "dfk", task, LARGE_SIDE) for task in ("kriging", "simulation")}
    release, by_gstat = gstat(folder)
    peers = {
        "gstat": by_gstat,
        "GSTools": {"variogram": child(folder, "GSTools", "variogram")["seconds"]},
        "PyKrige": {"kriging": child(folder, "PyKrige", "kriging")["seconds"]},
    }
    speed = []
    for task, goal in TASKS.items():
        fastest = min(times[task] for times in peers.values() if task in times)
        theirs = [f"{times[task]:.3g}" if task in times else "-" for times in peers.values()]
        mine = [f"{run[task]['seconds']:.3g}" for run in (cold, single)]
        speed.append([task, *mine, *theirs, f"{fastest / cold[task]['seconds']:.1f}", goal])
    growth = [
        [
            task,
            f"{run['seconds']:.3g}",
            f"{run['seconds'] / cold[task]['seconds']:.1f}",
            f"{run['megabytes']:.0f}",
        ]
        for task, run in large.items()
    ]
    starts = [[task, f"{cold[task]['first']:.1f}", f"{single[task]['first']:.1f}"] for task in TASKS]
    pairs = [("gstat", "variogram"), ("GSTools", "variogram"), ("gstat", "kriging"), ("PyKrige", "kriging")]
    publish(
        "spatial",
        "Speed of the spatial tools",
        f"{POINTS:,} synthetic points, a {SIDE} x {SIDE} grid, {NEIGHBOURS} neighbours and `{MODEL}`: "
        "a variogram of 15 bins, ordinary kriging with variances, and one sequential Gaussian realisation. "
        f"Seconds of wall time, the best of up to 5, without imports, files or compiling. gstat {release}, "
        f"GSTools {version('gstools')}, PyKrige {version('pykrige')} (C backend). GSTools has no moving "
        "neighbourhood, and neither it nor PyKrige simulates sequentially.",
        table(["task", "dfk", "dfk, one thread", *peers, "times faster than the fastest", "goal"], speed),
        "Largest difference from our result: "
        + "; ".join(f"{who}'s {task} {difference(folder, who, task):.0e}" for who, task in pairs)
        + ".",
        f"## Ten times the nodes ({LARGE_SIDE} x {LARGE_SIDE})",
        table(
            ["task", "seconds", "times as long (goal: 12)", "peak MB of the process (goal: 1,000)"], growth
        ),
        "## Compiling",
        "Once after installing, in this order; simulation reuses the loops of kriging.",
        table(["task", "seconds, first ever call", "seconds, first call of a later process"], starts),
        save=not SMALL,
    )


if __name__ == "__main__":
    if "--measure" in sys.argv:
        measure(Path(sys.argv[2]), sys.argv[3], sys.argv[4], int(sys.argv[5]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
