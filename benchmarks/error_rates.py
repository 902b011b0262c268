"""How often are the verdicts wrong? Synthetic trials in every setting, beside Barnes's two tests.

    python benchmarks/calibration.py                # about 75 minutes on one core
    python benchmarks/calibration.py --resume       # keeps the scenarios that an earlier run finished
    python benchmarks/calibration.py --trials 20    # a quick look, which writes no page

The exit status is 1 if a full run misses a target.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from functools import partial

import calibration_scenarios as scenarios
import numpy as np
import pandas as pd
from figures import ROOT, publish, table
from threadpoolctl import threadpool_limits

from dfk_core import validate

FULL = 1000
CACHE = ROOT / "build" / "calibration.json"
SIZES = (8, 20, 100)
MAIN = "39 replications a site"
COLUMNS = {
    "rejected": "right: invalid",
    "invalid": "right: invalid, tiny tolerance",
    "valid": "right: valid",
    "missed": "wrong: valid",
    "raw": "right: raw K-S rejects",
    "augmented": "right: augmented K-S rejects",
}
PAGE = """\
All data are synthetic. Figures are percentages of trials, at alpha 0.05. A scenario has {trials} trials,
so a true rate of 5% is measured with a standard error of {error:.1f} points. Noise is drawn afresh in each
trial; the random sites, and any table of runs elsewhere, every {layout} trials.

{targets}

## By setting

The least and greatest rate over 8, 20 and 100 observations and 1, 3 and 8 factors.

- A *right* model is judged with no tolerance, with a tiny one (a hundredth of the noise sd) and, for
  *valid*, with one of five noise sds.
- A *wrong* model is off by 1.2 such tolerances in a slab or a ball that holds a tenth, a quarter or half
  of the observations, a third of the trials each. With three responses one is wrong, and
  *valid* means all three.
- Counts are Poisson with means from 0.5 to 6. Growing noise is 5% of a response that spans 5 to 100.
  Runs elsewhere are at 20 random points plus 10 per factor.
- Barnes's two tests are against those runs, or else 243 over the whole region.

{ranges}

## Power

Wrong models that are rejected, with 20 observations of one factor and no tolerance ({trials} trials in
the first setting, {fifth} in the others). Spread is tested only where the runs or a stated noise say what
it should be.

{power}

## Narrow faults

Wrong models that are called valid when the fault of 1.2 tolerances covers only a few sites (one
factor), beside right models that are. At a single site the target of 5% does not always hold,
because such a fault looks like one of the noise's own extremes. With one noisy run at each of 20 sites and
a tolerance of 5 sds, a limit on the largest difference that passes 90% of right models must pass 7% of these
faults, even if the noise is known.

{narrow}

## Awkward noise

Skewed noise is exponential, heavy tails are Student's with 4 degrees of freedom, the noisy patch has three
times the sd of the rest, and rare events are Poisson counts with a mean near 0.1. These scenarios have
half as many trials, and the targets above do not cover them.

{strains}

## The regression gate

Models that are called changed, from 40 runs in three factors ({trials} trials in the first column,
{fifth} in the others). Every edit also reorders the draws, which is the hardest case.

{gates}

## Every scenario

{rates}"""


class Study:
    def __init__(self, trials, resume):
        self.trials = trials
        self.done = json.loads(CACHE.read_text()) if resume and CACHE.exists() else {}

    def rates(self, name, trial, share=1.0):
        """The percentage of trials in which each of `trial`'s results was true."""
        count = max(1, round(self.trials * share))
        key = f"{name} / {count} trials"
        if key not in self.done:
            start, results = time.process_time(), defaultdict(list)
            for number in range(count):
                for outcome, happened in trial(number).items():
                    results[outcome].append(happened)
            self.done[key] = {outcome: 100 * float(np.mean(each)) for outcome, each in results.items()}
            print(f"{key}: {self.done[key]} in {time.process_time() - start:.0f} s", file=sys.stderr)
            if self.trials == FULL:
                CACHE.parent.mkdir(exist_ok=True)
                CACHE.write_text(json.dumps(self.done))
        return self.done[key]

    def error_rates(self, settings, shapes, share=1.0):
        return {
            (name, n, d): self.rates(
                f"{name} / {n} / {d}", partial(scenarios.error_rates, setting, n, d), share
            )
            for name, setting in settings.items()
            for n, d in shapes
        }


def percent(value):
    return f"{value:.1f}"


def rates_table(rates):
    rows = [[*scenario, *(percent(rate[column]) for column in COLUMNS)] for scenario, rate in rates.items()]
    return table(["setting", "observations", "factors", *COLUMNS.values()], rows)


def ranges_table(rates):
    rows = []
    for name in dict.fromkeys(scenario[0] for scenario in rates):
        own = [rate for scenario, rate in rates.items() if scenario[0] == name]
        spans = [(min(r[column] for r in own), max(r[column] for r in own)) for column in COLUMNS]
        rows.append([name, *(" to ".join(dict.fromkeys(map(percent, span))) for span in spans)])
    return table(["setting", *COLUMNS.values()], rows)


def call_seconds():
    """The median CPU time of a whole call with 20 observations, 39 replications and a tolerance."""
    rng, times = np.random.default_rng(0), []
    for _ in range(21):
        x = rng.random(20)
        observed, simulated = (
            pd.DataFrame({"x": at, "y": 40 * at + rng.normal(0, 3, len(at))}) for at in (x, np.repeat(x, 39))
        )
        start = time.process_time()
        validate(observed, simulated, ["x"], "y", tolerance=15)
        times.append(time.process_time() - start)
    return float(np.median(times))


def targets(rates, power):
    """Rows of (what, measured, target, met)."""
    invalid = max(max(rate["rejected"], rate["invalid"]) for rate in rates.values())
    missed = max(rate["missed"] for rate in rates.values())
    valid = {name: rate["valid"] for (name, n, d), rate in rates.items() if (n, d) == (20, 1)}
    worst = min(valid, key=valid.get)
    bias, mirror = (power[MAIN, fault]["rejected"] for fault in ("bias of one sd", "mirrored trend"))
    rows = [
        ("right model called invalid, worst scenario", invalid, "%", "at most", 6.5),
        ("wrong model called valid, worst scenario", missed, "%", "at most", 5),
        ("right model called valid, 20 observations of one factor", valid[MAIN], "%", "at least", 90),
        (f"the same in the worst setting ({worst})", valid[worst], "%", "at least", 90),
        ("bias of one sd found", bias, "%", "at least", 90),
        ("mirrored trend found", mirror, "%", "at least", 95),
        ("CPU time of one such call", 1000 * call_seconds(), " ms", "at most", 100),
    ]
    return [
        (what, f"{value:.1f}{unit}", f"{side} {aim}{unit}", value <= aim if "most" in side else value >= aim)
        for what, value, unit, side, aim in rows
    ]


def run(study):
    settings = scenarios.SETTINGS
    power = {
        (name, fault): study.rates(
            f"power / {name} / {fault}",
            partial(scenarios.power, settings[name], fault),
            1 if name == MAIN else 0.2,
        )
        for name in list(settings)[:7]
        for fault in scenarios.FAULTS
    }
    rates = study.error_rates(settings, [(n, d) for n in SIZES for d in (1, 3, 8)])
    rates |= study.error_rates(scenarios.NO_FACTORS, [(n, 0) for n in SIZES])
    strains = study.error_rates(scenarios.STRAINS, [(8, 3), (20, 1)], 0.5)
    narrow = [
        [name, n, sds]
        + [
            percent(study.rates(f"narrow / {name} / {n} / {sds} / {count}", trial)["valid"])
            for count in (0, 1, 2, 5)
            for trial in [partial(scenarios.resolution, settings[name], n, sds, count / n)]
        ]
        for name in (MAIN, "one noisy run a site", "deterministic, noise unknown")
        for n, sds in ((20, 10), (20, 5), (20, 3), (100, 5))
    ]
    gates = [
        [name]
        + [
            percent(
                study.rates(f"gate / {name} / {edit}", partial(scenarios.gate, setting, edit), share)[
                    "changed"
                ]
            )
            for edit, share in zip(scenarios.EDITS, (1, 0.2, 0.2), strict=True)
        ]
        for name, setting in scenarios.GATES.items()
    ]
    return rates, strains, power, narrow, gates


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=FULL)
    parser.add_argument("--resume", action="store_true")
    options = parser.parse_args()
    with threadpool_limits(1):
        rates, strains, power, narrow, gates = run(Study(options.trials, options.resume))
        checks = targets(rates, power)
    page = PAGE.format(
        trials=f"{options.trials:,}",
        fifth=f"{round(options.trials / 5):,}",
        error=100 * np.sqrt(0.0475 / options.trials),
        layout=scenarios.TRIALS_A_LAYOUT,
        targets=table(
            ["", "measured", "target", "met"], [[*row[:3], "yes" if row[3] else "**no**"] for row in checks]
        ),
        ranges=ranges_table(rates),
        power=table(
            ["setting", "fault", "dfk", "raw K-S", "augmented K-S"],
            [[*case, *map(percent, rate.values())] for case, rate in power.items()],
        ),
        narrow=table(
            ["setting", "observations", "tolerance in sds", "right: valid", "1 site", "2 sites", "5 sites"],
            narrow,
        ),
        strains=rates_table(strains),
        gates=table(["baseline", *scenarios.EDITS], gates),
        rates=rates_table(rates),
    )
    publish("calibration", "Error rates of the verdicts", page, save=options.trials == FULL)
    return int(options.trials == FULL and not all(row[3] for row in checks))


if __name__ == "__main__":
    sys.exit(main())
