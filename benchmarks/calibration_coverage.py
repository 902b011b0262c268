"""Are a calibration's intervals and verdicts right, over problems drawn from the prior?

python benchmarks/calibration_coverage.py --keep trials.jsonl    # about 15 CPU-minutes; it resumes
python benchmarks/calibration_coverage.py --share 0.1 --family waves    # a trial, which writes nothing
"""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from calibration_problems import Case, drawn_case, peaks, waves
from figures import publish, table

from dfk_core.calibration.conclude import infer
from dfk_core.errors import FitError

KINDS = ("scalar", "curve", "noisy")
FAMILIES = {"peaks": peaks, "waves": waves}
SEED = 2024
# The budget is this many runs for each parameter, and for one more.
RUNS_EACH = {"scalar": 30, "curve": 20, "noisy": 20}


def problem(number: int, family: Callable, stream: int, most: int) -> tuple:
    """Each kind with 1 to `most` parameters in turn."""
    rng = np.random.default_rng([SEED, stream, number])
    kind, count = KINDS[number % 3], 1 + number // 3 % most
    return kind, RUNS_EACH[kind] * (count + 1), rng, *drawn_case(kind, count, family, rng)


def intervals(number: int, family: Callable) -> dict:
    """How each parameter's interval does, for a model of the right form."""
    kind, budget, rng, case, truth, _ = problem(number, family, 0, 8)
    setup = case.set_up(number)
    runs, memory = case.run_batches(setup, budget)
    try:
        draws = infer(setup.problem, runs, memory, rng)[1]
    except FitError:
        draws = np.full((1, len(truth)), np.nan)
    ours, exact = (np.quantile(points, [0.025, 0.975], axis=0) for points in (draws, case.exact(rng)))
    return {
        "kind": kind,
        "count": len(truth),
        "runs": len(runs),
        "covered": ((ours[0] <= truth) & (truth <= ours[1])).tolist(),
        "exact": ((exact[0] <= truth) & (truth <= exact[1])).tolist(),
        "width": ((ours[1] - ours[0]) / (exact[1] - exact[0])).tolist(),
    }


def fault(rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A wave, a bump or a bend, whose largest value is 1."""
    phase, place, cycles = rng.uniform(0, 2 * np.pi), rng.uniform(0.15, 0.85), rng.uniform(0.7, 2.5)
    shapes = [
        lambda x: np.sin(2 * np.pi * cycles * x + phase),
        lambda x: np.exp(-(((x - place) / 0.12) ** 2)),
        lambda x: np.maximum(x - 0.6 * place, 0) ** 2 / (1 - 0.6 * place) ** 2,
    ]
    return shapes[rng.integers(3)]


def system_coverage(number: int, family: Callable) -> dict:
    """How often the corrected model's intervals hold a system that differs from it by 3 to 8 noise sds."""
    kind, budget, rng, case, truth, sd = problem(number, family, 1, 4)
    shape, size = fault(rng), sd * rng.uniform(3, 8) * rng.choice([-1, 1])
    case = replace(case, y=case.y + size * shape(case.x))
    x = case.x if case.curve else rng.uniform(case.x.min(), case.x.max(), 20)
    predicted = case.calibrate(number, budget, discrepancy=True).predict(pd.DataFrame({"x": x}))
    system = case.model(x, truth[None])[0] + size * shape(x)
    held = {
        name: np.mean((predicted[f"{name}_lower"] <= system) & (system <= predicted[f"{name}_upper"]))
        for name in ("y", "y_corrected")
    }
    return {"kind": kind, **held}


def least_gap(case: Case, system: np.ndarray, rng: np.random.Generator) -> float:
    """The largest gap between the system and the model, at the parameter values that make it least."""
    best, spread = np.full(len(case.ranges), 0.5), 0.5
    for _ in range(40):
        tried = np.vstack([best, np.clip(best + spread * rng.standard_normal((400, len(best))), 0, 1)])
        gaps = np.abs(case.model(case.x, tried) - system).max(axis=1)
        best, spread = tried[gaps.argmin()], 0.85 * spread
    return float(gaps.min())


def verdict(number: int, family: Callable, wrong: bool) -> dict:
    """A wrong model misses the tolerance by a tenth at best. A right one has a tolerance of 4 noise sds."""
    kind, budget, rng, case, truth, sd = problem(number, family, 2 + wrong, 4)
    sd = np.hypot(sd, case.run_sd)
    tolerance = 4 * sd
    if wrong:
        gap = sd * rng.uniform(3, 12) * fault(rng)(case.x)
        tolerance = least_gap(case, case.model(case.x, truth[None])[0] + gap, rng) / 1.1
        case = replace(case, y=case.y + gap)
    fit = case.calibrate(number, budget, discrepancy=number // 12 % 2 == 0, holdout=None, tolerance=tolerance)
    return {"kind": kind, "verdict": fit.validation.verdict}


STUDIES = {
    "intervals": (intervals, 312),
    "system": (system_coverage, 36),
    "of the wrong form": (partial(verdict, wrong=True), 60),
    "of the right form": (partial(verdict, wrong=False), 24),
}


def run_studies(family: Callable, share: float, keep: Path | None) -> dict[str, pd.DataFrame]:
    """The studies advance side by side. Trials that are already in `keep` are not repeated."""
    trials = [json.loads(line) for line in keep.read_text().splitlines()] if keep and keep.exists() else []
    done = {(trial["study"], trial["problem"]) for trial in trials}
    wanted = [
        (number / count, name, number)
        for name, (_, count) in STUDIES.items()
        for number in range(round(share * count))
        if (name, number) not in done
    ]
    for _, name, number in sorted(wanted):
        started = time.process_time()
        found = STUDIES[name][0](number, family)
        trials.append({"study": name, "problem": number, "seconds": time.process_time() - started, **found})
        if keep:
            with keep.open("a") as file:
                print(json.dumps(trials[-1]), file=file)
    return {name: pd.DataFrame([trial for trial in trials if trial["study"] == name]) for name in STUDIES}


def interval_table(found: pd.DataFrame) -> str:
    found = found.explode(["covered", "exact", "width"]).astype(
        {"covered": bool, "exact": bool, "width": float}
    )
    groups = {"all": found, **dict(list(found.groupby("kind", sort=False)))}
    for low in (1, 3, 5, 7):
        groups[f"{low} or {low + 1} parameters"] = found[found["count"].between(low, low + 1)]
    rows = []
    for name, group in groups.items():
        each = group.groupby("problem").first()
        rows.append(
            [
                name,
                len(each),
                f"{group['covered'].mean():.1%}",
                f"{group['exact'].mean():.1%}",
                f"{group['width'].median():.2f}",
                f"{group['width'].quantile(0.9):.2f}",
                f"{each['runs'].median():.0f}",
                int(each["width"].isna().sum()),
            ]
        )
    header = ["problems", "count", "covered", "covered by the exact posterior", "width, median"]
    return table([*header, "width, 90th percentile", "runs", "not converged"], rows)


def verdict_table(found: dict[str, pd.DataFrame]) -> str:
    names = ["valid", "inconclusive", "invalid"]
    rows = [
        [model, len(rows), *(f"{(rows['verdict'] == name).mean():.0%}" for name in names)]
        for model, rows in found.items()
    ]
    return table(["model", "problems", *names], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="the share of the problems to run")
    parser.add_argument("--family", choices=FAMILIES, default="peaks")
    parser.add_argument("--keep", type=Path, help="a file that keeps each trial, to resume from")
    parser.add_argument(
        "--write", action="store_true", help="write the page even for a share of the problems"
    )
    options = parser.parse_args()
    judged = run_studies(FAMILIES[options.family], options.share, options.keep)
    right, system = judged.pop("intervals"), judged.pop("system")
    publish(
        "calibration-coverage",
        "Calibration over problems drawn from the prior",
        "The models are a saturating rise with two peaks, whose rates, heights, places and widths are the "
        "parameters. The method was developed on another family, of damped waves. In a scalar problem a run "
        "gives one measurement's value, in a curve it gives them all, and a noisy problem is a curve with "
        "noise in each run. Half of the problems declare their noise. Runs are chosen as a campaign chooses "
        "them. For p parameters the budget is 20 (p + 1) runs, or 30 (p + 1) for a scalar problem, which is "
        "less than a campaign's default.",
        "## Intervals for the parameters",
        "There is no discrepancy. A width is that of the 95% interval over the exact posterior's, which "
        "comes from the true simulator. An interval that did not converge counts as a miss.",
        interval_table(right),
        "## Intervals for the system's response",
        f"In {len(system)} problems with 1 to 4 parameters, the system differs from the model by a wave, a "
        "bump or a bend of 3 to 8 noise sds. These are the shares of points at which the 95% interval holds "
        "the system.",
        table(
            ["problems", "corrected model", "calibrated model alone"],
            [
                [name, f"{group['y_corrected'].mean():.1%}", f"{group['y'].mean():.1%}"]
                for name, group in [("all", system), *system.groupby("kind", sort=False)]
            ],
        ),
        "## Verdicts",
        "A model of the wrong form misses the tolerance by a tenth at its very best parameter values, which "
        "is the hardest case to tell. One of the right form has a tolerance of four noise sds. About half of "
        "each have a discrepancy term, and the holdout is the default.",
        verdict_table(judged),
        save=options.write or (options.share == 1 and options.family == "peaks"),
        command="calibration_coverage.py",
    )


if __name__ == "__main__":
    main()
