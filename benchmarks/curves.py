"""The emulator of curves against principal components with scikit-learn's Gaussian process.

    python benchmarks/curves.py [--designs N]

None of these five models was used in developing the emulator or in setting its constants.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from figures import publish, table
from scipy.integrate import odeint
from scipy.stats import qmc
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from threadpoolctl import threadpool_limits

from dfk_core.curves import Curve, CurveKriging

STAMPS = 200
TEST_RUNS = 300
RUNS_A_FACTOR = 15
DESIGNS = 3


def solved(slopes, start, time):
    return odeint(slopes, start, time, rtol=1e-9, atol=1e-11, mxstep=50_000)


def circuit(time, resistance, inductance, capacitance, supply):
    """The capacitor's voltage in a series RLC circuit that is switched on: it rings, at a varying period."""

    def slopes(state, _):
        voltage, current = state
        return [current / capacitance, (supply - voltage - resistance * current) / inductance]

    return solved(slopes, [0, 0], time)[:, 0]


def predators(time, birth, predation, death, conversion):
    """The predators of Lotka and Volterra: sharp cycles, whose period and shape vary."""

    def slopes(state, _):
        prey, hunters = state
        return [prey * (birth - predation * hunters), hunters * (conversion * prey - death)]

    return solved(slopes, [10, 5], time)[:, 1]


def spill(time, mass, diffusion, speed, decay):
    """The concentration 10 km downstream of a spill in a river: a skewed peak that moves."""
    time = time + 1e-9
    spread = 4 * diffusion * time
    return mass / np.sqrt(np.pi * spread) * np.exp(-((10 - speed * time) ** 2) / spread - decay * time)


def reactor(time, start, cooling, heat, rate):
    """The temperature of a cooled batch reactor, which runs away sooner or later, or only warms."""

    def slopes(state, _):
        left, temperature = state
        reaction = rate * left * np.exp(6000 * (1 / 330 - 1 / temperature))
        return [-reaction, heat * reaction - cooling * (temperature - 320)]

    return solved(slopes, [1, start], time)[:, 1]


def catchment(time, capacity, runoff, quick, slow):
    """The discharge of a soil store and two reservoirs after three storms: peaks that do not move."""

    def slopes(state, now):
        soil, fast, ground = state
        rain = sum(size * np.exp(-(((now - at) / 1.5) ** 2)) for at, size in ((8, 12), (22, 20), (41, 8)))
        excess = rain * (soil / capacity) ** 2
        return [
            rain - excess - 0.02 * soil,
            runoff * excess - quick * fast,
            (1 - runoff) * excess - slow * ground,
        ]

    state = odeint(slopes, [20, 0, 10], time, rtol=1e-9, atol=1e-11, hmax=0.5)
    return quick * state[:, 1] + slow * state[:, 2]


# Each model, how long it runs, and its factors' ranges.
MODELS = {
    "ringing circuit": (circuit, 8, [(0.2, 1.0), (0.5, 1.0), (0.08, 0.2), (4, 6)]),
    "predator and prey": (predators, 20, [(0.8, 1.3), (0.08, 0.14), (0.8, 1.5), (0.05, 0.09)]),
    "spill in a river": (spill, 24, [(5, 15), (0.05, 0.4), (0.7, 1.6), (0.0, 0.08)]),
    "runaway reactor": (reactor, 60, [(315, 330), (0.05, 0.15), (60, 100), (0.02, 0.05)]),
    "catchment": (catchment, 60, [(60, 200), (0.2, 0.8), (0.2, 0.9), (0.02, 0.1)]),
}


def curves_at(name, points):
    model, duration, ranges = MODELS[name]
    stamps = np.linspace(0, duration, STAMPS)
    return stamps, np.array([model(stamps, *values) for values in qmc.scale(points, *np.transpose(ranges))])


def peer(points, curves, wanted):
    """Components up to 99.99% of the variance, each with the likeliest of four Gaussian processes."""
    components = PCA(0.9999, svd_solver="full").fit(curves)
    d = points.shape[1]
    shapes = [RBF(np.full(d, start), (0.02, 100)) for start in (0.3, 1.0)]
    shapes += [Matern(np.full(d, start), (0.02, 100), nu=2.5) for start in (0.5, 2.0)]
    kernels = [ConstantKernel(1, (1e-2, 1e5)) * shape + WhiteKernel(1e-4, (1e-10, 1)) for shape in shapes]
    predictions = []
    for scores in components.transform(curves).T:
        with warnings.catch_warnings(action="ignore"):
            fits = [GaussianProcessRegressor(k, normalize_y=True).fit(points, scores) for k in kernels]
        best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
        predictions.append(best.predict(wanted, return_std=True))
    means, sd = np.transpose(predictions, (1, 2, 0))
    return components.inverse_transform(means), np.sqrt(sd**2 @ components.components_**2)


def trial(name, seed):
    """For the emulator and then the peer: the error over the curves' sd, the coverage, and the CPU time."""
    d = len(MODELS[name][2])
    points = qmc.LatinHypercube(d, optimization="random-cd", seed=seed).random(RUNS_A_FACTOR * d)
    wanted = np.random.default_rng([seed, 1]).random((TEST_RUNS, d))
    stamps, curves = curves_at(name, points)
    truth = curves_at(name, wanted)[1]

    def ours(*_):
        model = CurveKriging().fit(points, [Curve(stamps, curve) for curve in curves])
        return model.predict(wanted, stamps, return_std=True)

    figures = []
    for method in (ours, peer):
        started = time.process_time()
        mean, sd = method(points, curves, wanted)
        error = np.sqrt(np.mean((mean - truth) ** 2) / truth.var(axis=0).mean())
        figures.append([error, np.mean(np.abs(mean - truth) <= 1.96 * sd), time.process_time() - started])
    print(f"{name}, design {seed}:", np.round(figures, 4).tolist(), file=sys.stderr)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=DESIGNS)
    designs = parser.parse_args().designs
    rows = []
    for name in MODELS:
        ours, theirs = np.transpose([trial(name, seed) for seed in range(designs)], (1, 2, 0))
        ratios = ours[0] / theirs[0]
        rows.append(
            [
                name,
                f"{ours[0].mean():.2%}",
                f"{theirs[0].mean():.2%}",
                f"{ours[0].mean() / theirs[0].mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                f"{ours[1].mean():.1%} ({ours[1].min():.1%} to {ours[1].max():.1%})",
                f"{theirs[1].mean():.1%}",
                f"{ours[2].sum() / theirs[2].sum():.2f}",
            ]
        )
    header = ["model", "error", "peer's error", "ratio", "coverage", "peer's coverage", "CPU time / peer's"]
    publish(
        "curves",
        "The emulator of curves",
        f"Each model has four factors, and is run at {RUNS_A_FACTOR * 4} points of a Latin hypercube, with "
        f"{STAMPS} stamps a run. The error is the root mean square over {TEST_RUNS} other runs, as a share "
        "of the curves' standard deviation. Coverage is the share of their values within the 95% intervals. "
        f"Figures are means over {designs} designs, with the range in brackets.",
        "The peer keeps the principal components that hold 99.99% of the variance. It fits each with "
        "scikit-learn's Gaussian process, with a length scale for each factor, from two starts with a "
        "Gaussian kernel and two with a Matérn kernel, and keeps the likeliest fit. The target is a ratio of "
        "at most 0.7 with a coverage of 90 to 99%. None of these models was used in developing the emulator.",
        table(header, rows),
        save=designs >= DESIGNS,
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
