"""How right the spatial tools are on synthetic Gaussian fields: python benchmarks/spatial_accuracy.py"""

import numpy as np
import pandas as pd
from figures import publish, table

from dfk_core import validate
from dfk_core.spatial import Grid, Samples, Search, anneal, krige, simulate_gaussian, simulate_indicator
from dfk_core.variogram import Variogram

MODEL = Variogram.parse("nugget(0.1) + spherical(0.9, 20)")
GRID = Grid(100, 100, 0.5, 0.5)
LAGS = (1, 3, 10, 25)
TRIALS = 200


def draw(model, count, held_out, seed):
    """Data and held-out samples of one exact draw, at random in a square of side 100."""
    rng = np.random.default_rng(seed)
    points = rng.random((count + held_out, 2)) * 100
    values = np.linalg.cholesky(model.sill - model.matrix(points, points)) @ rng.standard_normal(len(points))
    return Samples(points[:count], values[:count]), points[count:], values[count:]


def defaults(text, count):
    model, ratios, covered = Variogram.parse(text), [], []
    for seed in range(20):
        samples, targets, truth = draw(model, count, 300, seed)
        ours, ideal = krige(samples, targets), krige(samples, targets, model)
        ratios.append(np.linalg.norm(ours.estimate - truth) / np.linalg.norm(ideal.estimate - truth))
        covered.append(np.mean((ours.estimate - truth) ** 2 < 1.96**2 * ours.variance))
    return [f"`{text}`", count, f"{np.mean(ratios):.2f}", f"{max(ratios):.2f}", f"{np.mean(covered):.0%}"]


def moments(neighbours):
    samples = draw(MODEL, 60, 0, 0)[0]
    kriged = krige(samples, GRID, MODEL, mean=0)
    settings = {"transform": "none", "mean": 0, "search": Search(neighbours), "realisations": 100}
    values = np.vstack(
        [simulate_gaussian(samples, GRID, MODEL, seed=s, **settings).values for s in range(20)]
    )
    error = np.sqrt(np.mean((values.mean(axis=0) - kriged.estimate) ** 2 / kriged.variance))
    return [neighbours, f"{error:.3f}", f"{np.mean(values.var(axis=0) / kriged.variance):.3f}"]


def roughness(name, values, sill=1.0, model=MODEL):
    fields = values.reshape(-1, *GRID.shape)
    return [
        name,
        *(f"{np.mean((fields[:, h:] - fields[:, :-h]) ** 2) / 2 / sill / model(h):.2f}" for h in LAGS),
    ]


def variograms():
    """The data lie far off, so that the realisations have the model's variogram and not the data's."""
    scores = np.random.default_rng(0).standard_normal(1000)
    far = Samples(np.c_[1e4 + 100 * np.arange(1000), np.zeros(1000)], (scores - scores.mean()) / scores.std())
    gaussian = simulate_gaussian(far, GRID, MODEL, transform="none", realisations=200).values
    indicators, shares = [], (0.5, 0.9)
    cuts = np.quantile(far.values, shares)
    for model in (MODEL, *map(Variogram.parse, ("exponential(1, 20)", "spherical(1, 20)"))):
        runs = [simulate_indicator(far, GRID, cuts, model, realisations=20, seed=s).values for s in range(20)]
        indicators += [
            roughness(f"indicator at {p:.0%}, `{model}`", 1.0 * (np.vstack(runs) > cut), p * (1 - p), model)
            for p, cut in zip(shares, cuts, strict=True)
        ]
    annealed = anneal(far, GRID, MODEL, realisations=4)
    rows = [
        roughness("Gaussian", gaussian),
        roughness("annealing", annealed.values),
        *indicators,
    ]
    return rows, np.min(annealed.objective[:, 0] / annealed.objective[:, 1])


def rejections(count, bias):
    truth, rejected = Variogram.parse("nugget(0.1) + spherical(0.9, 30)"), 0
    for seed in range(TRIALS):
        samples, sites, values = draw(truth, count, 40, seed)
        fields = simulate_gaussian(
            samples, sites, truth, transform="none", mean=0, realisations=99, seed=seed
        )
        observed = pd.DataFrame(sites, columns=["x", "y"]).assign(z=values + bias)
        simulated = pd.concat([observed] * 99, ignore_index=True).assign(z=fields.values.ravel())
        simulated["realisation"] = np.arange(99).repeat(len(sites))
        rejected += validate(observed, simulated, ["x", "y"], "z", seed=seed).verdict == "invalid"
    return f"{rejected / TRIALS:.1%}"


def main():
    cases = [
        ("nugget(0.1) + spherical(0.9, 30)", 150),
        ("nugget(0.05) + spherical(0.95, 60, minor=20, azimuth=60)", 200),
        ("exponential(1, 6)", 1500),
        ("exponential(1, 40)", 25),
    ]
    rows, fall = variograms()
    publish(
        "spatial_accuracy",
        "Accuracy of the spatial tools",
        "All data are synthetic: exact draws of a Gaussian field at random points in a square of side 100.",
        "## Kriging with no settings",
        "RMSE at 300 held-out points, over that of kriging with the true model; 20 fields each.",
        table(
            ["true model", "data", "mean ratio", "worst", "95% intervals cover"],
            [defaults(*c) for c in cases],
        ),
        "## Gaussian realisations against simple kriging",
        f"2,000 realisations (20 seeds) of `{MODEL}` on 100 x 100 nodes, from 60 data. "
        "Sampling alone gives an error of 0.022.",
        table(
            ["neighbours", "RMS error of the mean, in kriging sds", "variance over kriging variance"],
            [moments(24), moments(48)],
        ),
        "## The realisations' variogram over the model",
        f"The model is `{MODEL}` unless another is named, and the nodes are 1 apart.",
        table(["method", *(f"lag {h}" for h in LAGS)], rows),
        f"Annealing lowered its objective at least {fall:,.0f}-fold.",
        "## Validating a simulated field",
        f"How often `validate` says invalid at 5%, in {TRIALS} trials: 99 realisations of the true "
        "model (range 30, sd 1) at 40 held-out sites.",
        table(
            ["conditioning data", "right field", "biased by 0.5"],
            [[count, rejections(count, 0), rejections(count, 0.5)] for count in (200, 50, 3)],
        ),
    )


if __name__ == "__main__":
    main()
