"""Errors and factor rankings on the two economic cases, beside Chaveesuk and Smith's.

python benchmarks/economics.py
"""

import warnings
from pkgutil import resolve_name

import numpy as np
from figures import ROOT, publish, table
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dfk_core.design.factorial import factorial_design
from dfk_core.kriging import Emulator, Kriging
from dfk_core.kriging.dual import DualKriging
from dfk_core.kriging.effects import ranked_effects
from dfk_core.kriging.regression import StepwiseRegression
from flows.config.campaign_file import load_campaign
from simulators.models import BUILTINS

SETS, SET_SIZE, HELD_BACK = 100, 200, 40
# Model, fraction, the paper's covariance, distance and hidden neurons, and its errors by regression, by the
# neural network and by dual kriging on its generalisation set (Tables 3 and 8).
CASES = [
    ("municipal", 1, "linear", 1.0, 2, 86.63, 114.31, 46.49),
    ("municipal", 0, "linear", 0.5, 5, 50.49, 53.09, 18.14),
    ("manufacturing", 5, "cubic", 0.7, 2, 5.83, 17.69, 5.48),
]
# The paper's regression columns of Tables 4 and 9. Its dual kriging has the same main effects.
PAPER_EFFECTS = {
    "municipal": {
        "main": "savings 0.89, first_cost 0.25, interest_rate 0.24, inflation_rate 0.23",
        "quadratic": "interest_rate 0.02, inflation_rate 0.01",
        "interaction": "interest_rate x savings 0.14, savings x inflation_rate 0.13, "
        "interest_rate x inflation_rate 0.05",
    },
    "manufacturing": {
        "main": "investment 0.70, overhead 0.54, life 0.28, discount_rate 0.21, labor 0.20",
        "quadratic": "life 0.02, discount_rate 0.01",
        "interaction": "overhead x life 0.04, overhead x discount_rate 0.03, overhead x tax_rate 0.03, "
        "discount_rate x life 0.03, investment x tax_rate 0.02",
    },
}


def study(name, fraction, covariance, distance, neurons, paper_regression, paper_network, paper_dual):
    space, simulate = load_campaign(ROOT / "data" / name).space, resolve_name(BUILTINS[name].target)
    design = factorial_design(space, fraction)
    fresh = space.snap(np.random.default_rng(0).random((SETS * SET_SIZE, len(space))))
    held_back = space.snap(np.random.default_rng(1).random((HELD_BACK, len(space))))
    y, truth, held_back_y = (
        [simulate(**s)["npv"] for s in space.decode(X).to_dict("records")]
        for X in (design.points, fresh, held_back)
    )
    chosen = DualKriging().fit(design.points, y)
    models = [
        ("stepwise regression", StepwiseRegression(), paper_regression),
        (
            f"dual kriging as in the paper: {covariance}, {distance}",
            DualKriging(covariance=covariance, distance=distance),
            paper_dual,
        ),
        (
            "dual kriging by cross-validation: {covariance}, {distance:.3g}".format(**chosen.summary()),
            chosen,
            paper_dual,
        ),
        ("default emulator", Kriging(), "-"),
    ]
    rows = []
    for title, model, paper in models:
        mean, sd = model.fit(design.points, y).predict(fresh, return_std=True)
        errors = np.abs(mean - truth)
        rows.append([title, paper, *error_cells(errors), f"{np.mean(errors < 1.96 * sd):.0%}"])
    network = best_network(neurons, design.points, y, held_back, held_back_y)
    cells = error_cells(np.abs(network.predict(fresh) - truth))
    rows.insert(1, [f"neural network, {neurons} hidden neurons", paper_network, *cells, "no interval"])
    header = ["model", "paper", "here", "sets of 200", "inside the 95% interval"]
    parts = [f"## {name.capitalize()}, {design.description}", table(header, rows)]
    if fraction != 1:
        parts.append(rankings(name, Emulator(space, "npv", chosen)))
    return parts


def error_cells(errors):
    low, high = np.quantile(errors.reshape(SETS, SET_SIZE).mean(axis=1), [0.025, 0.975])
    return f"{errors.mean():.2f}", f"{low:.2f} to {high:.2f}"


def best_network(neurons, X, y, held_back, held_back_y):
    """As in the paper: one hidden layer, and of ten starts the one that best predicts some further runs."""
    networks = []
    for seed in range(10):
        layers = MLPRegressor(
            hidden_layer_sizes=[neurons], activation="tanh", solver="lbfgs", max_iter=2000, random_state=seed
        )
        scaled = TransformedTargetRegressor(
            make_pipeline(StandardScaler(), layers), transformer=StandardScaler()
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            networks.append(scaled.fit(X, y))
    return min(networks, key=lambda network: np.abs(network.predict(held_back) - held_back_y).mean())


def rankings(name, emulator):
    effects, rows = ranked_effects(emulator), []
    for kind, paper in PAPER_EFFECTS[name].items():
        ours = [effect for effect in effects if effect.kind == kind]
        for rank, (theirs, effect) in enumerate(zip(paper.split(", "), ours, strict=False), 1):
            rows.append(
                [
                    kind,
                    rank,
                    theirs,
                    f"{' x '.join(dict.fromkeys(effect.factors))} {abs(effect.standardised):.3f}",
                ]
            )
    return table(["effect", "rank", "paper", "dual kriging here"], rows)


if __name__ == "__main__":
    publish(
        "economics",
        "The economic cases beside the paper",
        f"Mean absolute error of the net present value, in $1000, at {SETS * SET_SIZE:,} random points. "
        f"The paper used one set of {SET_SIZE} points, so the middle 95% of {SETS} such sets is shown too. "
        f"The neural network is scikit-learn's, the best of ten starts on {HELD_BACK} further runs. "
        "Effects are sizes of standardised coefficients.",
        *(part for case in CASES for part in study(*case)),
    )
