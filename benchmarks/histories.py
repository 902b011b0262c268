"""How often the verdict on a curve is wrong, and how often it is decisive.

python benchmarks/histories.py [--trials 1000] [--only WORD] [--keep FOLDER]
"""

import argparse
import json
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from figures import publish, table
from history_scenarios import FAULTS, Scenario

from dfk_core import validate
from dfk_core.validation.decision import Verdict

TRIALS = 1000
# The parts that have no target of their own, and many cells, get this share of the trials.
FEWER = 0.3
# The longest records, which are slow, get this share.
LONGEST, FEWER_IF_LONGEST = 5000, 0.25
STATED = {"noise_sd": 1}


class Study:
    """Runs each case so many times. With a `folder`, finished cases are kept there and are not run again."""

    def __init__(self, trials: int, folder: Path | None) -> None:
        self.trials = trials
        self.folder = folder

    def __call__(self, scenario: Scenario, **keywords: Any) -> dict[str, float]:
        """The share of trials that end in each verdict."""
        seed = zlib.crc32(repr((scenario, keywords)).encode())
        kept = self.folder and self.folder / f"{seed}-{self.trials}.json"
        counts = (
            json.loads(kept.read_text()) if kept and kept.exists() else self._count(scenario, seed, keywords)
        )
        if kept:
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps(counts))
        return {verdict: counts.get(verdict, 0) / self.trials for verdict in get_args(Verdict)}

    def _count(self, scenario: Scenario, seed: int, keywords: dict[str, Any]) -> Counter[str]:
        rng = np.random.default_rng(seed)
        factors = ["x"] if scenario.sites > 1 else []
        counts: Counter[str] = Counter()
        for _ in range(self.trials):
            observed, simulated = scenario.draw(rng)
            observed = observed[[*factors, *["test"] * ("group" in scenario.keywords), "t", "y"]]
            result = validate(observed, simulated, factors, "y", index="t", **scenario.keywords, **keywords)
            counts[result.verdict] += 1
        return counts


def percent(share: float) -> str:
    return f"{100 * share:.1f}%"


def right_models(shares: Study) -> list[str]:
    rows = []
    fewer = Study(max(1, round(FEWER_IF_LONGEST * shares.trials)), shares.folder)
    for points in (50, 200, 1000, LONGEST):
        study = fewer if points == LONGEST else shares
        for rho in (0.0, 0.5, 0.9):
            stated = study(Scenario(points, rho), **STATED)
            unstated = study(Scenario(points, rho))
            cells = [stated["invalid"], unstated["invalid"], unstated["inconclusive"]]
            rows.append([f"{points:,}", rho, study.trials, *map(percent, cells)])
    header = [
        "points",
        "correlation",
        "trials",
        "invalid, noise stated",
        "invalid, not stated",
        "inconclusive, not stated",
    ]
    return [
        "## A right model",
        "There is no tolerance. The target is at most 8% invalid.",
        table(header, rows),
    ]


def power(shares: Study) -> list[str]:
    rows = []
    for fault, size, points, rho in [
        ("offset", 1, 200, 0.5),
        ("offset", 1, 50, 0.5),
        ("offset", 1, 200, 0.9),
        ("ramp", 2, 200, 0.5),
        ("step", 3, 200, 0.5),
        ("wave", 3, 200, 0.5),
    ]:
        scenario = Scenario(points, rho, fault, size)
        stated = shares(scenario, **STATED)
        unstated = shares(scenario)
        cells = [stated["invalid"], unstated["invalid"], unstated["inconclusive"]]
        rows.append([fault, size, points, rho, *map(percent, cells)])
    header = ["fault", "height", "points", "correlation", "invalid, noise stated", "invalid, not stated"]
    text = (
        "There is no tolerance. The target for the first row, with the noise stated, is at least 80%. Where "
        "the noise is not stated, a smooth fault looks like correlated error, and is often not found."
    )
    return ["## A wrong model", text, table([*header, "inconclusive, not stated"], rows)]


def awkward(shares: Study) -> list[str]:
    group = {"group": "test"}
    cases = {
        "AR(1) at 0.9 plus as much white noise": Scenario(500, 0.9, kind="with white noise"),
        "Student's t with 5 degrees of freedom": Scenario(kind="heavy tails"),
        "noise that grows fivefold along the record": Scenario(kind="growing"),
        "uneven stamps, correlation that decays with time": Scenario(kind="in continuous time"),
        "a systematic error of 0.3, declared": Scenario(shared_sd=0.3, keywords={"systematic_sd": 0.3}),
        "five sites": Scenario(100, sites=5),
        "five repeats, each with an offset of sd 0.3": Scenario(
            100, repeats=5, record_sd=0.3, keywords=group
        ),
        "a noisy model, 19 runs, each with an offset of sd 0.3": Scenario(100, runs=19, record_sd=0.3),
    }
    rows = []
    for name, scenario in cases.items():
        # A noisy model's runs hold all the error there is, and growing noise has no one sd to state.
        stated = {} if scenario.kind == "growing" else {"noise_sd": int(scenario.runs == 1)}
        cells = [percent(shares(scenario, **stated)["invalid"]) if stated else ""]
        cells.append(percent(shares(scenario)["invalid"]))
        cells.append(percent(shares(replace(scenario, size=1.5), **stated)["invalid"]))
        rows.append([name, *cells])
    header = ["errors", "invalid, noise stated", "invalid, not stated", "a bias of 1.5 is found"]
    text = "The model is right but in the last column. The correlation is 0.5 unless another is given."
    return ["## Other errors and designs", text, table(header, rows)]


def tolerances(shares: Study) -> list[str]:
    rows = []
    for tolerance, points, rho in [(1, 1000, 0.0), (2, 200, 0.5), (3, 50, 0.9)]:
        for stated in (STATED, {}):

            def rate(verdict: str, fault: str, size: float) -> float:
                scenario = Scenario(points, rho, fault, size * tolerance)  # noqa: B023
                return shares(scenario, tolerance=tolerance, **stated)[verdict]  # noqa: B023

            cells = [rate("valid", "offset", 0), rate("invalid", "offset", 0.95)]
            cells += [rate("valid", fault, 1.05) for fault in FAULTS]
            cells.append(rate("invalid", "step", 3))
            rows.append([tolerance, f"{points:,}", rho, "yes" if stated else "no", *map(percent, cells)])
    header = ["tolerance", "points", "correlation", "noise stated", "right model passes", "false alarms"]
    header += [f"false passes: {fault}" for fault in FAULTS] + ["step of 3 tolerances found"]
    text = (
        "False alarms are for an offset of 0.95 tolerances. False passes are for faults whose peak is 1.05 "
        "tolerances: the step and the bump are a fifth of the record wide, and the wave has 3 to 8 periods. "
        "In the last row the instrument drifts by a third of the tolerance and nothing says so, which can "
        "hide a fault. The result then warns of drift."
    )
    return ["## With a tolerance", text, table(header, rows)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=TRIALS)
    parser.add_argument("--only", default="", help="Run only the part whose function has this in its name.")
    parser.add_argument("--keep", type=Path, help="Keep finished cases here, so that the study can resume.")
    options = parser.parse_args()
    few = max(1, round(FEWER * options.trials))
    parts = [
        f"Each figure is a share of trials, with alpha at 5%. There are {options.trials:,} trials for each "
        f"figure in the first two tables, unless a row says otherwise, and {few:,} in the others. "
        "A trial draws a new curve: a damped oscillation, a pulse, a saturation or a season. Sizes are in "
        "sds of the error, and the correlation is always left to be estimated."
    ]
    sizes = {right_models: options.trials, power: options.trials, awkward: few, tolerances: few}
    for part, trials in sizes.items():
        if options.only in part.__name__:
            parts += part(Study(trials, options.keep))
    complete = options.trials >= TRIALS and not options.only
    command = f"histories.py --trials {options.trials}"
    publish("histories", "Error rates of the verdict on curves", *parts, save=complete, command=command)


if __name__ == "__main__":
    main()
