"""The planner's time and memory, against solving the kriging system afresh at each step.

python benchmarks/planner.py [--quick]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from figures import publish, table
from threadpoolctl import threadpool_limits

from dfk_core.design import planner
from dfk_core.design.grid import LevelGrid
from dfk_core.design.pilot import PilotOrder
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.kernels import KERNELS
from dfk_core.kriging.solver import KrigingSystem

QUICK = "--quick" in sys.argv
TESTS, LEVELS = (60, (20, 20, 20)) if QUICK else (200, (50, 50, 40))


def cube(levels):
    return FactorSpace(tuple(Factor(f"x{i}") for i in range(len(levels))))


def whole_plan():
    return planner.plan_tests(cube(LEVELS), LEVELS, tests=TESTS).steps["variance"].to_numpy()


def order_alone():
    grid = LevelGrid.over(cube(LEVELS), LEVELS)
    nodes = grid.nodes()
    order = PilotOrder(grid, nodes, grid.positions(nodes[:0]), TESTS, TESTS)
    order.extend(TESTS)
    return order.variances


def afresh():
    """The same rule with the product's own solver, in chunks that stay in the processor's cache."""
    grid = LevelGrid.over(cube(LEVELS), LEVELS)
    points, corner = grid.positions(grid.nodes()), grid.is_corner(grid.nodes())
    kernel, scale, chosen, variances = KERNELS["exponential"], grid.diameter / 3, [0], [1.0]
    while len(chosen) < TESTS:
        data = points[chosen]
        system = KrigingSystem(kernel.matrix(data, data, scale), np.ones((len(data), 1)))
        chunks = np.array_split(points, len(points) // 500)
        variance = np.concatenate(
            [system.variance(1.0, kernel.matrix(data, at, scale), np.ones((len(at), 1))) for at in chunks]
        )
        variance *= corner if len(chosen) < corner.sum() else 1
        chosen.append(int((variance >= variance.max() - 1e-10).argmax()))
        variances.append(variance[chosen[-1]])
    return np.array(variances)


def measured(work, repeats):
    seconds = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.process_time()
            variances = work()
            seconds.append(time.process_time() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return float(np.median(seconds)), peak, variances


def speed():
    ways = {
        "afresh at each step": (afresh, 1),
        "`plan_tests`": (whole_plan, 3),
        "its order alone": (order_alone, 3),
    }
    # A process for each, so that each peak is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = {name: pool.submit(measured, *way).result() for name, way in ways.items()}
    slow, _, expected = results["afresh at each step"]
    rows = [
        [
            name,
            f"{seconds:.2f}",
            f"{slow / seconds:.0f}",
            f"{peak:.0f}",
            f"{np.abs(found - expected).max():.0e}",
        ]
        for name, (seconds, peak, found) in results.items()
    ]
    return table(["way", "CPU seconds", "times faster", "peak MB", "largest difference in variance"], rows)


def estimates():
    rows, exact_limit = [], planner.EXACT_CANDIDATES
    for levels in (
        [(30, 30)] if QUICK else [(3000,), (55, 55), (14, 14, 14), (100, 10, 3), (5,) * 5, (3,) * 7]
    ):
        plans = []
        for planner.EXACT_CANDIDATES in (0, exact_limit):
            plans.append(planner.plan_tests(cube(levels), levels, tests=200))
        figures = [(f"{p.steps['share_removed'].iloc[-1]:.2f}%", p.smooth.size, p.rough.size) for p in plans]
        rows.append([" x ".join(map(str, levels)), *(f"{a} / {b}" for a, b in zip(*figures, strict=True))])
    return table(["levels", "share of 200 tests", "size for 50%", "size for 66%"], rows)


def sfflhd():
    rows, points = [], 4000 if QUICK else 100_000
    for factors, size in ((8, 8), (8, 1000), (50, 8), (50, 1000)):
        start, design = time.process_time(), SFFLHD(factors, size)
        for _ in range(points // size):
            design.next_batch()
        rows.append([factors, size, f"{points:,}", f"{time.process_time() - start:.2f}"])
    return table(["factors", "batch size", "points", "CPU seconds"], rows)


if __name__ == "__main__":
    publish(
        "planner",
        "Speed of the planner",
        f"## {TESTS} tests among {np.prod(LEVELS):,} candidates",
        "One thread. Memory is the whole process's. `plan_tests` also orders a quarter as many again, "
        "to find the next worthwhile size, and estimates the total variance.",
        speed(),
        "## Estimated shares against exact ones",
        "Each cell is estimated / exact, on grids that are small enough for both.",
        estimates(),
        "## sFFLHD",
        sfflhd(),
        save=not QUICK,
    )
