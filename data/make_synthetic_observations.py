"""Write the examples' synthetic observations again: python data/make_synthetic_observations.py [FOLDER]"""

import runpy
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


def heater(runs: pd.DataFrame) -> pd.DataFrame:
    """The heated block's curve for each row of inputs, one after another."""
    simulate = runpy.run_path(str(Path(__file__).parent / "heater" / "model.py"))["simulate"]
    return pd.concat([pd.DataFrame(run | simulate(**run)) for run in runs.to_dict("records")])


def heater_records() -> pd.DataFrame:
    table = heater(pd.DataFrame({"power": [20, 30, 40, 50], "conductance": 1.1, "capacity": 450}))
    error = np.random.default_rng(SEED).normal(0, 0.25, len(table))
    return table[["power", "time"]].assign(temperature=(table["temperature"] + error).round(2))


def heater_runs() -> pd.DataFrame:
    """Runs that were made without regard to the measurements, for `dfk calibrate`."""
    space = FactorSpace(
        (Factor("power", 15, 55), Factor("conductance", 0.5, 2), Factor("capacity", 200, 900))
    )
    return heater(space.decode(SFFLHD(3, 48, SEED).next_batch()).map(lambda value: float(f"{value:.3g}")))


def main(folder: Path) -> None:
    tables = {
        "availability": availability(),
        "availability_history": availability_history(),
        "borehole": measured("borehole", 1.0),
        "heater": heater_records(),
        "rastrigin": measured("rastrigin", 0.5, lambda table: 2 * table["x1"].clip(lower=0)),
    }
    for name, table in tables.items():
        (folder / name).mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / name / "synthetic_observations.csv", index=False, float_format="%.6g")
    heater_runs().to_csv(folder / "heater" / "runs.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
