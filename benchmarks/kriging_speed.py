"""The timing and scale part of kriging.py. Times are CPU seconds."""

import json
import subprocess
import sys
import time
from pathlib import Path

import egobox
import numpy as np
from figures import table
from kriging_functions import FUNCTIONS
from kriging_peers import (
    AXES,
    LIBRARIES,
    OURS,
    OVER_THE_LIMIT,
    applies,
    libkriging_model,
    limited,
    scikit_learn_model,
    trial,
    verdict,
)
from sklearn.gaussian_process.kernels import RBF

from dfk_core import SFFLHD, Kriging


def sections(options):
    trial(OURS, FUNCTIONS["borehole"], 32, 0, 8)  # compiles the loops, or loads them
    yield fit_and_predict({48: (3, 1)} if options.quick else {128: (8, 1), 512: (12, 2), 2048: (45, 5)})
    yield refits(*((6, 3) if options.quick else (64, 30)))
    yield scale(*((5_000, 6_000, 10_000) if options.quick else (10_000, 100_000, 1_000_000)))


def timed(library, function, runs):
    """The median of up to three designs; one is enough for a slow library."""
    results = [trial(library, function, runs, 0, 8192)]
    if results[0]["fit"] + results[0]["predict"] < 1.5:
        results += [trial(library, function, runs, seed, 8192) for seed in (1, 2)]
    results.sort(key=lambda result: result["fit"] + result["predict"])
    return results[len(results) // 2]


def fit_and_predict(sizes):
    rows = []
    for function in (FUNCTIONS[name] for name in ("borehole", "Sobol g", "noisy Friedman")):
        results = {}
        for runs, (limit, target) in sizes.items():
            for library in LIBRARIES:
                if applies(library, function) and results.get(library) != OVER_THE_LIMIT:
                    results[library] = limited(limit, timed, library, function, runs)
            totals = {name: r["fit"] + r["predict"] for name, r in results.items() if isinstance(r, dict)}
            cells = [
                "{fit:.3g} + {predict:.2g}".format(**results[name])
                if name in totals
                else results.get(name, "")
                for name in LIBRARIES
            ]
            ours = totals.pop(OURS, np.inf)
            totals.pop(AXES, None)
            ratio = min(totals.values(), default=limit) / ours
            lead = f"{'' if totals else 'over '}{ratio:.1f} (target {target}: {verdict(ratio >= target)})"
            rows.append([function.name, runs, *cells, lead])
    limits = ", ".join(f"{limit} s at {runs:,}" for runs, (limit, _) in sizes.items())
    return (
        "## Fit and predict\n\nSeconds to fit, plus seconds to predict 8,192 points with their sd. "
        f"The limits are {limits} runs; a library that goes over one is not tried on more runs.\n\n"
        + table(["function", "runs", *LIBRARIES, "times faster than the fastest peer"], rows)
    )


def refit_ours(model, X, y):
    return (model or Kriging()).refit(X, y)


def refit_scikit_learn(model, X, y):
    fresh = scikit_learn_model(RBF(np.full(X.shape[1], 0.5 * np.sqrt(X.shape[1])), (1e-2, 1e3)), False)
    return (fresh.set_params(kernel=model.kernel_) if model else fresh).fit(X, y)


def update_libkriging(model, X, y):
    if model is None:
        return libkriging_model(X, y, False)
    model.update(y[-8:], X[-8:], True)
    return model


REFITS = {
    OURS: refit_ours,
    AXES: lambda model, X, y: (model or Kriging(structure="axes")).refit(X, y),
    "scikit-learn, from the last parameters": refit_scikit_learn,
    "libKriging, afresh": lambda model, X, y: libkriging_model(X, y, False),
    "libKriging, update with refit": update_libkriging,
    "egobox, afresh": lambda model, X, y: egobox.Gpx.builder(seed=0).fit(X, y),
}


def campaign(refit, batches):
    function, design = FUNCTIONS["borehole"], SFFLHD(dimensions=8, batch_size=8, seed=0)
    X = np.vstack([design.next_batch() for _ in range(batches)])
    y, model, start = function(X), None, time.process_time()
    for size in range(8, len(X) + 1, 8):
        model = refit(model, X[:size], y[:size])
    seconds = time.process_time() - start
    points, truth = function.test_set(1024)
    mean = model.predict(points)
    return seconds, float(
        np.sqrt(np.mean((np.ravel(mean[0] if isinstance(mean, tuple) else mean) - truth) ** 2))
    )


def refits(batches, limit):
    results = {name: limited(limit, campaign, refit, batches) for name, refit in REFITS.items()}
    seconds = {name: result[0] for name, result in results.items() if not isinstance(result, str)}
    rows = [
        [name, *(f"{v:.3g}" for v in r)] if name in seconds else [name, r, ""] for name, r in results.items()
    ]
    seconds.pop(AXES)
    share = seconds.pop(OURS) / min(seconds.values(), default=limit)
    return (
        f"## A growing campaign\n\n{batches} refits to the borehole function, after each sFFLHD batch of 8. "
        f"The limit is {limit} s.\n\n"
        + table(["library", "seconds", "final RMSE"], rows)
        + f"\n\nWe take {share:.3f} of the fastest peer's time (target 0.1: {verdict(share <= 0.1)})."
    )


# A new interpreter without the peers, so that its peak memory is ours alone.
LARGE_RUN = """
import json, sys, time
import numpy as np
from figures import table
from kriging_functions import FUNCTIONS
from dfk_core import Kriging

def peak():
    return int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) / 1024

function = FUNCTIONS["noisy borehole"]
Kriging().fit(*function.data(32, 0))
X, y = function.data(int(sys.argv[1]), 0)
start = time.process_time()
model = Kriging().fit(X, y)
fit = [time.process_time() - start, peak()]
points, truth = function.test_set(int(sys.argv[2]))
start = time.process_time()
mean, sd = model.predict(points, return_std=True)
errors = [float(np.sqrt(np.mean((mean - truth) ** 2))), float(np.mean(abs(mean - truth) <= 1.96 * sd))]
print(json.dumps([*fit, time.process_time() - start, peak(), *errors]))
"""


def scale(small, large, predictions):
    rows, found = [], []
    for runs, points in [(small, 10_000), (large, predictions)]:
        command = [sys.executable, "-c", LARGE_RUN, str(runs), str(points)]
        found.append(json.loads(subprocess.check_output(command, cwd=Path(__file__).parent)))
        layouts = [",", ".1f", ".0f", ",", ".1f", ".0f", ".3g", ".0%"]
        rows.append(list(map(format, [runs, *found[-1][:2], points, *found[-1][2:]], layouts)))
    growth, fit_peak, peak = found[1][0] / found[0][0], found[1][1], found[1][3]
    heads = ["runs", "fit, s", "peak MB", "predictions with sd", "predict, s", "peak MB", "RMSE", "coverage"]
    return (
        "## Many points\n\nThe borehole function with 5% noise, in 8 factors. Memory is the process's.\n\n"
        + table(heads, rows)
        + f"\n\nThe larger fit takes {growth:.1f} times as long (target 15: {verdict(growth <= 15)}). "
        f"Under 2 GB to fit: {verdict(fit_peak < 2000)}. Under 1 GB to predict: {verdict(peak < 1000)}."
    )
