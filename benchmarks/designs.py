"""Six designs by the emulator's error and the error of the mean, beside the sFFLHD paper's Tables 1 and 2.

python benchmarks/designs.py [--quick]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from figures import publish, table
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from dfk_core.design import dfk
from dfk_core.design.adaptive import next_batch
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging import Kriging
from simulators.models import BUILTINS
from simulators.models.functions import borehole, rastrigin

QUICK = "--quick" in sys.argv
FITS, MEANS = (1, 20) if QUICK else (10, 500)


@dataclass(frozen=True)
class Problem:
    title: str
    ranges: list[tuple[float, float]]
    function: Callable[..., float]
    batch: int
    sizes: tuple[int, ...]
    paper: dict[str, tuple[float, ...]] = field(default_factory=dict)

    def __call__(self, unit):
        low, high = np.transpose(self.ranges)
        return np.array([self.function(*x) for x in (low + unit * (high - low)).tolist()])

    @property
    def shape(self):
        return self.sizes[-1], len(self.ranges)


def example_5(a, b, c):
    return a + b + a * b + a**2 + b**2 + min(np.exp(3 * b), 10) - 1.5 * a * b * c + c**2


PROBLEMS = [
    Problem(
        "Example 5 of the paper (3 factors, a kink)",
        [(-2, 0), (0, 1), (0.5, 1.5)],
        example_5,
        4,
        (4, 16, 32, 48, 64),
        {"sFFLHD": (0.214, 0.005, 0.015, 0.004, 0.000069), "maximin": (0.235, 0.129, 0.072, 0.033, 0.0379)},
    ),
    Problem(
        "Borehole (8 factors, smooth)",
        [(f["low"], f["high"]) for f in BUILTINS["borehole"].factors.values()],
        lambda *x: borehole(*x)["flow"],
        8,
        (8, 32, 64, 96, 128),
        {
            "sFFLHD": (20.645, 1.546, 0.059, 0.310, 0.027),
            "maximin": (15.526, 23.102, 10.886, 6.997, 5.361),
            "batch Latin hypercubes": (14.887, 2.944, 1.660, 1.036, 0.888),
        },
    ),
    Problem(
        "Rastrigin (2 factors, rough)",
        [(-5.12, 5.12)] * 2,
        lambda *x: rastrigin(*x)["y"],
        8,
        (8, 32, 64, 96, 128),
    ),
]


def sfflhd(problem, rng):
    design = SFFLHD(problem.shape[1], problem.batch, int(rng.integers(2**32)))
    return np.concatenate([design.next_batch() for _ in range(problem.shape[0] // problem.batch)])


def batch_latin(problem, rng):
    size, dimensions = problem.shape
    cells = rng.random((size // problem.batch, problem.batch, dimensions)).argsort(axis=1)
    return (cells.reshape(size, dimensions) + rng.random(problem.shape)) / problem.batch


def sobol(problem, rng):
    return qmc.Sobol(problem.shape[1], seed=rng).random(problem.shape[0])


def maximin(problem, rng):
    """The paper's MmDist: a maximin Latin hypercube, then each point farthest from those before it."""
    starts = batch_latin(problem, rng).reshape(-1, problem.batch, problem.shape[1])
    points, candidates = (
        list(max(starts, key=lambda start: pdist(start).min())),
        rng.random((4096, problem.shape[1])),
    )
    gaps = cdist(points, candidates).min(axis=0)
    while len(points) < problem.shape[0]:
        points.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, cdist(points[-1:], candidates)[0])
    return np.array(points)


def sequential(problem, points, propose):
    model = Kriging()
    while len(points) < problem.shape[0]:
        points = np.vstack([points, propose(model.refit(points, problem(points)))])
    return points[: problem.shape[0]]


def design_for_kriging(problem, rng):
    space, seed = FactorSpace(tuple(Factor(str(i)) for i in range(problem.shape[1]))), rng.integers
    pilot = dfk.pilot_points(space, int(seed(2**32)))
    return sequential(
        problem, pilot, lambda fit: dfk.variance_points(space, [fit], problem.batch, seed=int(seed(2**32)))
    )


def adaptive(problem, rng):
    def propose(model):
        candidates = rng.random((1024, problem.shape[1]))
        return next_batch([model], candidates, problem.batch, replicate=False, seed=int(rng.integers(2**32)))

    return sequential(problem, sfflhd(problem, rng)[: 2 * problem.batch], propose)


DESIGNS = {
    "sFFLHD": (sfflhd, MEANS),
    "Sobol (scrambled)": (sobol, MEANS),
    "batch Latin hypercubes": (batch_latin, MEANS),
    "maximin": (maximin, MEANS),
    "DFK": (design_for_kriging, FITS),
    "adaptive": (adaptive, FITS),
}


def study(problem):
    mean = problem(qmc.Sobol(problem.shape[1], seed=0).random(2**18)).mean()
    fresh = qmc.Sobol(problem.shape[1], seed=1).random(4096)
    truth, sizes = problem(fresh), np.array(problem.sizes)
    fit_rows, mean_rows = [], []
    for name, (make, repeats) in DESIGNS.items():
        designs = [make(problem, np.random.default_rng(seed)) for seed in range(repeats)]
        values = np.array([problem(points) for points in designs])
        errors = np.array(
            [
                [Kriging().fit(X[:n], y[:n]).predict(fresh) - truth for n in sizes[1:]]
                for X, y in zip(designs[:FITS], values, strict=False)
            ]
        )
        rmse = np.sqrt((errors**2).mean(axis=2))
        cells = zip(rmse.mean(axis=0), rmse.std(axis=0) / np.sqrt(max(FITS - 1, 1)), strict=True)
        worst = np.abs(errors[:, -1]).max(axis=1).mean()
        fit_rows.append([name, *(f"{a:.3g} ± {round(b, 12):.1g}" for a, b in cells), f"{worst:.3g}"])
        squares = ((values.cumsum(axis=1)[:, sizes - 1] / sizes - mean) ** 2).mean(axis=0)
        paper = [f" ({value:g})" for value in problem.paper.get(name, ())] or [""] * len(sizes)
        through_fit = f"{np.mean(errors[:, -1].mean(axis=1) ** 2):.2g}"
        mean_rows.append(
            [name, *(f"{float(f'{a:.3g}'):g}{b}" for a, b in zip(squares, paper, strict=True)), through_fit]
        )
    return [
        f"## {problem.title}, in batches of {problem.batch}",
        table(["RMSE after", *(f"{n} runs" for n in sizes[1:]), f"worst error, {sizes[-1]} runs"], fit_rows),
        table(
            ["squared error of the mean after", *(f"{n} runs" for n in sizes), f"emulator, {sizes[-1]} runs"],
            mean_rows,
        ),
    ]


if __name__ == "__main__":
    with threadpool_limits(1):
        publish(
            "designs",
            "Designs compared",
            f"RMSE is the default emulator's at 4,096 fresh points: the mean of {FITS} designs, with its "
            f"standard error. The squared error is that of the runs' plain average, over {MEANS} designs "
            f"({FITS} for DFK and adaptive); the last column is that of the emulator's average instead, over "
            f"{FITS}. In brackets are the figures of Duan et al., Tables 1 and 2, which are labelled RMSE "
            "there but agree with squared errors. Maximin picks among 4,096 random candidates. DFK starts "
            "from its pilot, and adaptive from two sFFLHD batches.",
            *(part for problem in PROBLEMS for part in study(problem)),
            save=not QUICK,
        )
