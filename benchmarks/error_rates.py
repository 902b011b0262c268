"""How often are the verdicts wrong? Synthetic trials in every setting, beside Barnes's two tests.

    python benchmarks/error_rates.py                          # about 35 minutes on one core
    python benchmarks/error_rates.py --resume                 # goes on from the trials that were saved
    python benchmarks/error_rates.py --only dose --trials 50  # a quick look, which writes no page
    python benchmarks/error_rates.py --resume --trials 0      # only writes the page from the saved trials

The exit status is 1 if the page shows a missed target.
"""

import argparse
import json
import sys
import time
from dataclasses import asdict, dataclass, field
from functools import partial

import error_rates_laboratory as laboratory
import error_rates_page as page
import error_rates_scenarios as scenarios
import error_rates_shapes as shapes
from figures import ROOT
from threadpoolctl import threadpool_limits

FULL = 1000
SAVED = ROOT / "build" / "error-rates.jsonl"
# The numbers of observations and factors, and the share of the trials that each size gets.
SIZES = ((20, 1, 1), (8, 3, 0.5), (100, 8, 0.2))
STAGED = {
    "right model, no tolerance": (0, None),
    "bias of one sd, no tolerance": (1, None),
    "right model, tolerance of 5 sds": (0, 5),
    "bias of 1.05 tolerances of 2 sds": (2.1, 2),
}


@dataclass
class Tally:
    """For each outcome, the number of trials in which it `happened`, and in which it was `asked` for."""

    trials: int = 0
    happened: dict = field(default_factory=dict)
    asked: dict = field(default_factory=dict)

    def extend(self, trial, count):
        for number in range(self.trials, count):
            for outcome, happened in trial(number).items():
                self.happened[outcome] = self.happened.get(outcome, 0) + float(happened)
                self.asked[outcome] = self.asked.get(outcome, 0) + 1
        self.trials = count

    def percentages(self):
        return {
            outcome: round(100 * count / self.asked[outcome], 1) for outcome, count in self.happened.items()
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
            yield (
                ("power", name, fault),
                partial(scenarios.power, setting, fault),
                1 if name == scenarios.MAIN else 0.2,
            )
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


def run(tallies, most_trials, only):
    """Bring each scenario up to its number of trials, and save it as it ends."""
    for key, trial, share in all_scenarios():
        name = " / ".join(map(str, key))
        tally = tallies.setdefault(key, Tally())
        count = min(round(FULL * share), most_trials)
        if tally.trials >= count or (only and not any(text in name for text in only)):
            continue
        start = time.process_time()
        tally.extend(trial, count)
        print(f"{name}: {tally.percentages()} in {time.process_time() - start:.0f} s", file=sys.stderr)
        with SAVED.open("a") as saved:
            print(json.dumps([key, asdict(tally)]), file=saved)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=FULL, help="the most trials of any scenario")
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--only", action="append", help="run the scenarios whose names hold this text")
    options = parser.parse_args()
    SAVED.parent.mkdir(exist_ok=True)
    if not (options.resume and SAVED.exists()):
        SAVED.write_text("")
    tallies = {tuple(key): Tally(**tally) for key, tally in map(json.loads, SAVED.read_text().splitlines())}
    with threadpool_limits(1):
        run(tallies, options.trials, options.only)
    if options.only:
        return 0
    rates = {key: tallies[key].percentages() | {"trials": tallies[key].trials} for key, *_ in all_scenarios()}
    return 0 if page.write(rates) else 1


if __name__ == "__main__":
    sys.exit(main())
