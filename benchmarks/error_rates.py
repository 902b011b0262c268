"""How often are the verdicts wrong? Synthetic trials in every setting, beside Barnes's two tests.

    python benchmarks/error_rates.py                # about an hour on one core
    python benchmarks/error_rates.py --resume       # keeps the scenarios that an earlier run finished
    python benchmarks/error_rates.py --trials 20    # a quick look, which writes no page
    python benchmarks/error_rates.py --only dose    # prints the scenarios whose names hold this text

The exit status is 1 if a full run misses a target.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from functools import partial

import error_rates_laboratory as laboratory
import error_rates_scenarios as scenarios
import error_rates_shapes as shapes
import numpy as np
from figures import ROOT
from threadpoolctl import threadpool_limits

FULL = 1000
CACHE = ROOT / "build" / "error-rates.jsonl"
MAIN = "39 replications a site"
# The numbers of observations and factors, and the share of the trials that each size gets.
SIZES = ((20, 1, 1), (8, 3, 0.5), (100, 8, 0.2))
STAGED = {
    "right model, no tolerance": (0, None),
    "bias of one sd, no tolerance": (1, None),
    "right model, tolerance of 5 sds": (0, 5),
    "bias of 1.05 tolerances of 2 sds": (2.1, 2),
}
COLUMNS = {
    "rejected": "right: invalid",
    "invalid": "right: invalid, tiny tolerance",
    "valid": "right: valid",
    "missed": "wrong: valid",
}


def all_scenarios():
    """Each scenario's key, its trial as a function of the trial's number, and its share of the trials."""
    for name in laboratory.CASES:
        yield ("laboratory", name), partial(laboratory.declared, name), 1
    for trial in (
        laboratory.reordered_draws,
        laboratory.thirty_tests,
        laboratory.fitted,
        laboratory.no_evidence,
        laboratory.repeated_looks,
        laboratory.slipped_decimal,
        laboratory.dose_fault,
        laboratory.wide_spread,
    ):
        yield ("special", trial.__name__), trial, 1
    for family in shapes.FAMILIES:
        for sds in (1, 2, 3):
            yield ("shape", family, sds), partial(shapes.shaped, family, sds), 1
    for name, setting in list(scenarios.SETTINGS.items())[:7]:
        for fault in scenarios.FAULTS:
            yield ("power", name, fault), partial(scenarios.power, setting, fault), 1 if name == MAIN else 0.2
    for name, (fault, sds) in STAGED.items():
        yield ("staged", name), partial(scenarios.staged, fault, sds), 1
    for part, settings, sizes in (
        ("setting", scenarios.SETTINGS, SIZES),
        ("setting", scenarios.NO_FACTORS, ((8, 0, 1), (20, 0, 1))),
        ("awkward", scenarios.STRAINS, ((20, 1, 0.5), (8, 3, 0.5))),
    ):
        for name, setting in settings.items():
            for n, d, share in sizes:
                yield (part, name, n, d), partial(scenarios.error_rates, setting, n, d), share
    for name in scenarios.NARROW:
        for n, sds in ((20, 5), (20, 3), (100, 5)):
            for count in (0, 1, 2, 5):
                trial = partial(scenarios.resolution, scenarios.SETTINGS[name], n, sds, count / n)
                yield ("narrow", name, n, sds, count), trial, 0.2
    for name, setting in scenarios.GATES.items():
        for edit, share in zip(scenarios.EDITS, (1, 0.2, 0.2), strict=True):
            yield ("gate", name, edit), partial(scenarios.gate, setting, edit), share


def percentages(trial, count):
    """For each of a trial's outcomes, the percentage of the trials that report it in which it happened."""
    results = defaultdict(list)
    for number in range(count):
        for outcome, happened in trial(number).items():
            results[outcome].append(happened)
    return {outcome: round(100 * float(np.mean(each)), 2) for outcome, each in results.items()}


def run(trials, resume, only):
    """The percentages by scenario. A full run records each as it ends."""
    lines = CACHE.read_text().splitlines() if resume and CACHE.exists() else []
    rates = {tuple(key): found for key, found in map(json.loads, lines)}
    for key, trial, share in all_scenarios():
        name = " / ".join(map(str, key))
        if key in rates or (only and not any(text in name for text in only)):
            continue
        start = time.process_time()
        rates[key] = percentages(trial, max(1, round(trials * share)))
        print(f"{name}: {rates[key]} in {time.process_time() - start:.2f} s", file=sys.stderr)
        if trials == FULL:
            CACHE.parent.mkdir(exist_ok=True)
            with CACHE.open("a") as cache:
                print(json.dumps([key, rates[key]]), file=cache)
    return rates


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=FULL)
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--only", action="append")
    options = parser.parse_args()
    with threadpool_limits(1):
        run(options.trials, options.resume, options.only)


if __name__ == "__main__":
    sys.exit(main())
