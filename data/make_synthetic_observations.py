"""Write the examples' synthetic observations again: python data/make_synthetic_observations.py [FOLDER]"""

import sys
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pandas as pd

from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import Factor, FactorSpace
from simulators.models import BUILTINS

SEED = 2012


def sites(name: str, count: int) -> pd.DataFrame:
    """A Latin hypercube over a built-in model's usual ranges, to the digits that a log book would keep."""
    ranges = BUILTINS[name].factors
    space = FactorSpace(
        tuple(
            Factor(key, f["low"], f["high"], integer=f.get("type") == "integer") for key, f in ranges.items()
        )
    )
    table = space.decode(SFFLHD(len(space), count, SEED).next_batch())
    return table.map(lambda value: float(f"{value:.4g}"))


def availability() -> pd.DataFrame:
    simulate = resolve_name(BUILTINS["availability"].target)
    table = sites("availability", 12)
    years = [simulate(**site, seed=SEED + i) for i, site in enumerate(table.to_dict("records"))]
    return table.assign(vehicles_available=[year["vehicles_available"] for year in years])


def availability_history() -> pd.DataFrame:
    simulate = resolve_name(BUILTINS["availability_history"].target)
    fleets = []
    for number, site in enumerate(sites("availability_history", 4).to_dict("records")):
        record = simulate(**site, seed=SEED + number)
        fleets.append(pd.DataFrame(site | {key: record[key] for key in ("day", "vehicles_available")}))
    return pd.concat(fleets)


def measured(
    name: str, noise: float, bias: Callable[[pd.DataFrame], pd.Series] | None = None
) -> pd.DataFrame:
    """Two noisy measurements of a deterministic model at each of 16 sites."""
    simulate, (response,) = resolve_name(BUILTINS[name].target), BUILTINS[name].responses
    table = sites(name, 16).loc[np.repeat(np.arange(16), 2)]
    truth = np.array([simulate(**site)[response] for site in table.to_dict("records")])
    error = np.random.default_rng(SEED).normal(0, noise, len(table))
    return table.assign(**{response: truth + error + (bias(table).to_numpy() if bias else 0)})


def main(folder: Path) -> None:
    tables = {
        "availability": availability(),
        "availability_history": availability_history(),
        "borehole": measured("borehole", 1.0),
        "rastrigin": measured("rastrigin", 0.5, lambda table: 2 * table["x1"].clip(lower=0)),
    }
    for name, table in tables.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / name / "synthetic_observations.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
