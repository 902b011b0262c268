"""The emulator's error on the availability model, beside Duan, Ankenman, Sanchez and Sanchez's 1.7%.

python benchmarks/availability.py
"""

import numpy as np
from figures import ROOT, publish, table

from dfk_core.design.sfflhd import SFFLHD
from dfk_core.kriging import Kriging
from flows.config.campaign_file import load_campaign
from simulators.models import BUILTINS
from simulators.models.availability import simulate

DESIGNS, FRESH, SIZES = 10, 1000, (32, 64, 128)
SPACE = load_campaign(ROOT / "data" / "availability").space


def run(points, first_seed):
    sites = SPACE.decode(points).to_dict("records")
    results = [simulate(**site, seed=first_seed + i) for i, site in enumerate(sites)]
    return SPACE.snap(points), {name: np.array([r[name] for r in results]) for name in results[0]}


def main():
    fresh, truth = run(np.random.default_rng(0).random((FRESH, len(SPACE))), 10**6)
    designs = []
    for seed in range(DESIGNS):
        design = SFFLHD(len(SPACE), 8, seed)
        designs.append(run(np.concatenate([design.next_batch() for _ in range(SIZES[-1] // 8)]), 1000 * seed))
    rows = []
    for name in BUILTINS["availability"].responses:
        row = [f"`{name}`"]
        for size in SIZES:
            fits = (Kriging().fit(X[:size], y[name][:size]) for X, y in designs)
            shares = [np.mean((fit.predict(fresh) - truth[name]) ** 2) / truth[name].var() for fit in fits]
            row.append(f"{np.mean(shares):.2%} ({max(shares):.2%})")
        rows.append(row)
    publish(
        "availability",
        "The emulator on the availability model",
        f"Mean squared error on {FRESH:,} fresh runs, their noise included, as a share of their variance: "
        f"the mean (and the worst) of {DESIGNS} sFFLHD designs in batches of 8. The paper reports 1.7% for "
        "vehicles available after 128 runs, on its own version of the model.",
        table(["response", *(f"{size} runs" for size in SIZES)], rows),
    )


if __name__ == "__main__":
    main()
