"""The page of the study of error rates. `rates` has each scenario's percentages by its key."""

import json
import re
from pathlib import Path

import error_rates_laboratory as laboratory
import error_rates_scenarios as scenarios
import numpy as np
from figures import ROOT, publish, table

CONSTANTS = ROOT / "dfk_core" / "validation" / "error_rates.py"
# Each scenario's power before the error model was added. The trials have the same seeds.
EARLIER = json.loads((Path(__file__).parent / "error_rates_earlier_power.json").read_text())
MOST_FALSE_ALARMS, MOST_FALSE_PASSES, MOST_POWER_LOST = 6.5, 5, 3
COLUMNS = {
    "trials": "trials",
    "rejected": "right: invalid",
    "invalid": "right: invalid, tiny tolerance",
    "missed": "wrong: valid",
    "valid": "right: valid",
}
SPECIAL = {
    "reordered_draws": (
        "`compare` on 40 runs with reordered draws",
        {
            "missed": "unchanged, when shifted by 3 tolerances of 0.1 sd",
            "valid": "unchanged, with no shift and a tolerance of 3 sds",
        },
    ),
    "thirty_tests": ("30 pass/fail tests, true rate 0.05, model 0.001", {"missed": "valid within 0.01"}),
    "fitted": (
        "5 parameters fitted to the same 8 points",
        {
            "missed": "valid, among fits truly beyond a tolerance of 1 to 3 sds",
            "rejected": "invalid, with no tolerance",
            "valid": "valid within 10 sds",
        },
    ),
    "no_evidence": (
        "the same table on both sides; a single value",
        {"missed": "the first is not refused, or the second is not inconclusive"},
    ),
    "repeated_looks": (
        "a look after each measurement from 5 to 40",
        {
            "rejected": "a right model is ever invalid",
            "found": "a bias of one sd is ever invalid",
            "missed": "a bias of 1.05 tolerances is ever valid (four looks)",
            "valid": "a right model is ever valid within 4 sds (four looks)",
        },
    ),
    "slipped_decimal": (
        "one slipped decimal point in 20 readings",
        {
            "rejected": "invalid, with or without a tolerance",
            "named": "inconclusive, naming the row",
            "valid": "valid after two clean repeats",
        },
    ),
    "dose_fault": (
        "six decades of dose and a zero control",
        {"found": "invalid, with a fault of 3 tolerances over one low decade"},
    ),
    "wide_spread": (
        "a wrong spread under a bias of 2 sds",
        {
            "system": "warned, when the system scatters 3 times as much",
            "model": "warned, when the model scatters 3 times as much",
            "neither": "warned, when the spread is right",
        },
    ),
}
TEXT = """\
All data are synthetic. Figures are percentages of trials, at a level (alpha) of 5%. A true rate of 5% is
measured with a standard error of 0.7 points in 1,000 trials, 1 point in 500 and 1.5 points in 200. The
worst of many scenarios therefore tends to lie above the true worst rate.

A *false alarm* is a right model that is called invalid. A *false pass* is a model beyond the tolerance that
is called valid. Each stands beside a power, since a method that always answered "inconclusive" would have
neither error.

## The worst rates

{worst}

## Targets

{targets}

## Errors as laboratories have them

An error that the data cannot show is declared, by `group`, `systematic_sd` or `setting_sd`. A wrong model
is 1.05 tolerances from the system everywhere. The last column is the share of models with the given fault
that are invalid when there is no tolerance, in a quarter of the trials. The noise has an sd of 1 unless the
case says otherwise; `benchmarks/error_rates_laboratory.py` has the details.

{laboratory}

These cases need questions of their own. `fitted` and `sequential` are declared. Powers, and the readings of
the band under repeated looks, come from a quarter of the trials where they need a trial of their own.

{special}

## The band

The discrepancy has a random shape from one of six families, none of which was used to develop the band. Its
largest size at the sites is 1.05 tolerances. Four designs take turns: 20 sites with the noise unknown or
stated, 20 sites in two factors measured twice, and 100 sites. The band *covers* if it holds the true
discrepancy at every point at once. The power is for the same shape at a quarter of the size.

{shapes}

## Narrow faults

A fault of 1.2 tolerances covers only a few neighbouring sites along one factor. At one site it looks like
one of the noise's own extremes, and among many sites it often passes. That is why `valid` states the
narrowest fault that it rules out. The last column is the worst share of trials in which a fault passed
although the result said that one so narrow was ruled out.

{narrow}

## Power without a tolerance

The share of models that are rejected, with 20 observations of one factor. Spread is tested only where the
runs or a stated noise say what it should be. The last two columns are Barnes's tests, which carry no
verdict.

{power}

## Replications in stages

A noisy simulator gets 9, then 19, then 39 replications at each of 20 sites, until the verdict is settled.

{staged}

## Every setting

A right model is judged with no tolerance, with a tiny one (a hundredth of the noise sd), and for "valid"
with one of five noise sds. A wrong model is off by 1.2 such tolerances in a slab or a ball. That holds a
tenth, a quarter or half of the observations, and at least two sites. With three responses one is wrong, and
"valid" means all three.

Counts are Poisson with means from 0.5 to 6. Growing noise is 5% of a response that spans 5 to 100. Runs
elsewhere are at 20 random points plus 10 for each factor. The sites are drawn afresh every {layout} trials.

{settings}

## Awkward noise

These strain what the methods assume. Skewed noise is exponential, and heavy tails are Student's with 4
degrees of freedom. The noisy patch has three times the sd of the rest. Rare events are Poisson counts with
a mean near 0.1.

{awkward}

## Comparing two versions

The share of models that are called changed, from 40 runs in three factors. Every edit also reorders the
random draws, which is the hardest case.

{gates}

## Power that the error model cost

Of {compared} powers that were also measured before the error model was added, these fell by more than 3
points.

{lost}"""


def part(rates, name):
    return {key[1:]: rate for key, rate in rates.items() if key[0] == name}


def false_alarms(rates):
    found = {
        key: max(rate["rejected"], rate.get("invalid", 0))
        for key, rate in rates.items()
        if _is_right(key, rate)
    }
    found |= {key: rate["invalid"] for key, rate in rates.items() if key[0] == "staged" and "right" in key[1]}
    reordered = next(iter(scenarios.EDITS))
    return found | {key: rate["changed"] for key, rate in rates.items() if key[-1] == reordered}


def _is_right(key, rate):
    return "rejected" in rate and (key[0] != "power" or key[2] == "none")


def false_passes(rates, least_share=0.0):
    """Of the narrow faults, only those that cover at least `least_share` of the sites count."""
    found = {key: rate["missed"] for key, rate in rates.items() if "missed" in rate}
    for key, rate in rates.items():
        narrow = key[0] == "narrow" and key[4] and key[4] / key[2] >= least_share
        if narrow or (key[0] == "staged" and "1.05" in key[1]):
            found[key] = rate["valid"]
    return found


def describe(key):
    if key[0] == "narrow":
        fault = f"a fault at {key[4]}" if key[4] else "right model"
        return f"{key[1]}, {key[2]} sites, tolerance of {key[3]} sds, {fault}"
    if key[0] in ("setting", "awkward"):
        return f"{key[1]}, {key[2]} observations in {key[3]} factor{'s' * (key[3] != 1)}"
    return SPECIAL[key[1]][0] if key[0] == "special" else ", ".join(map(str, key[1:]))


def worst_rates(rates):
    """By the name of the constant that holds it: a rate's title, its worst value, and the scenario's key."""
    kinds = {
        "FALSE_ALARMS": ("false alarms", false_alarms(rates)),
        "BROAD_FALSE_PASSES": (
            "false passes, faults over at least a tenth of the sites",
            false_passes(rates, 0.1),
        ),
        "FALSE_PASSES": ("false passes, any fault", false_passes(rates)),
    }
    return {
        name: (title, max(found.values()), max(found, key=found.get))
        for name, (title, found) in kinds.items()
    }


def worst_table(rates):
    rows = [
        [title, f"{rate}%", describe(key), rates[key]["trials"]]
        for title, rate, key in worst_rates(rates).values()
    ]
    return table(["", "worst rate", "scenario", "trials"], rows)


def write_constants(rates):
    """Put the worst rates where the report takes them from."""
    source = CONSTANTS.read_text()
    for name, (_, rate, _) in worst_rates(rates).items():
        source = re.sub(rf"^{name} = .*", f"{name} = {rate}", source, flags=re.MULTILINE)
    CONSTANTS.write_text(source)


def power_lost(rates):
    """By scenario, the earlier power and today's, where it fell by more than is allowed."""
    lost = {}
    for key, rate in rates.items():
        earlier = EARLIER.get(" / ".join(map(str, key)))
        now = rate.get({"power": "rejected", "gate": "changed"}.get(key[0], "valid"))
        if earlier is not None and earlier - now > MOST_POWER_LOST:
            lost[key] = earlier, now
    return lost


def targets(rates):
    """Each target's name, what was measured, what is asked, and whether that is met."""

    def at_most(name, found, parts, limit):
        worst = max(rate for key, rate in found.items() if key[0] in parts)
        return name, f"{worst}%", f"at most {limit}%", worst <= limit

    def at_least(name, rate, limit):
        return name, f"{rate}%", f"at least {limit}%", rate >= limit

    alarms, passes, cases = false_alarms(rates), false_passes(rates), ("laboratory", "special")
    covered = [rate["covered"] for rate in part(rates, "shape").values()]
    coverage = f"{np.mean(covered):.1f}% ({min(covered)} to {max(covered)})"
    heavy = {count: rates["laboratory", f"t(5) noise, {count} observations"] for count in ("200", "5,000")}
    lost = power_lost(rates)
    return [
        at_most("false alarms with laboratories' errors", alarms, cases, MOST_FALSE_ALARMS),
        at_most("false passes with laboratories' errors", passes, cases, MOST_FALSE_PASSES),
        at_most(
            "false alarms in every setting", alarms, ("setting", "power", "staged", "gate"), MOST_FALSE_ALARMS
        ),
        at_most("false passes in every setting", passes, ("setting", "staged"), MOST_FALSE_PASSES),
        *(
            at_least(f"valid with t(5) noise, {n} observations", rate["valid"], 90)
            for n, rate in heavy.items()
        ),
        ("the band's coverage", coverage, "93 to 99%", min(covered) >= 93 and max(covered) <= 99),
        at_most("false passes at 1.05 tolerances of 1 to 3 sds", passes, ("shape",), MOST_FALSE_PASSES),
        ("powers that fell by more than 3 points", f"{len(lost)} of {len(EARLIER)}", "none", not lost),
    ]


def listing(rates, keys, columns):
    """A row for each scenario: the parts of its key under the headings `keys`, then its `columns`."""
    rows = [[*key, *(rate[column] for column in columns)] for key, rate in rates.items()]
    return table([*keys, *columns.values()], rows)


def laboratory_table(rates):
    rows = []
    for (name,), rate in rates.items():
        case = laboratory.CASES[name]
        errors = [rate["trials"], rate["rejected"], case.tolerance, rate["missed"]]
        rows.append([name, *errors, rate["valid"], f"{rate['found']} at {case.fault}"])
    header = ["case", "trials", "right: invalid", "tolerance", "wrong: valid", "right: valid", "fault found"]
    return table(header, rows)


def special_table(rates):
    rows = []
    for (name,), rate in rates.items():
        title, outcomes = SPECIAL[name]
        for place, (outcome, meaning) in enumerate(outcomes.items()):
            rows.append([*(("", "") if place else (title, rate["trials"])), meaning, rate[outcome]])
    return table(["case", "trials", "outcome", "rate"], rows)


def narrow_table(rates):
    rows = []
    for design in dict.fromkeys(key[:3] for key in rates):
        own = [rate for key, rate in rates.items() if key[:3] == design]
        broken = max(rate["ruled out"] for rate in own)
        rows.append([*design, own[0]["trials"], *(rate["valid"] for rate in own), broken])
    faults = ["right: valid", "1 site: valid", "2 sites: valid", "5 sites: valid", "passed though ruled out"]
    return table(["setting", "sites", "tolerance in sds", "trials", *faults], rows)


def write(rates):
    """Write the page, and return whether all targets are met."""
    goals, design = targets(rates), ["setting", "observations", "factors"]
    band = {"covered": "band covers", "missed": "wrong: valid", "valid": "quarter size: valid"}
    tests = {"rejected": "dfk", "raw": "raw K-S", "augmented": "augmented K-S"}
    stages = {"invalid": "invalid", "valid": "valid", "runs": "share of the 39 replications used"}
    trials = {"trials": "trials"}
    lost = [[describe(key), rates[key]["trials"], *powers] for key, powers in power_lost(rates).items()]
    text = TEXT.format(
        worst=worst_table(rates),
        targets=table(
            ["", "measured", "target", "met"], [[*goal, "yes" if met else "no"] for *goal, met in goals]
        ),
        laboratory=laboratory_table(part(rates, "laboratory")),
        special=special_table(part(rates, "special")),
        shapes=listing(part(rates, "shape"), ["family", "tolerance in sds"], trials | band),
        narrow=narrow_table(part(rates, "narrow")),
        power=listing(part(rates, "power"), ["setting", "fault"], trials | tests),
        staged=listing(part(rates, "staged"), ["model"], trials | stages),
        layout=scenarios.TRIALS_A_LAYOUT,
        settings=listing(part(rates, "setting"), design, COLUMNS),
        awkward=listing(part(rates, "awkward"), design, COLUMNS),
        gates=listing(part(rates, "gate"), ["baseline", "edit"], trials | {"changed": "changed"}),
        compared=len(EARLIER),
        lost=table(["scenario", "trials", "before", "now"], lost) if lost else "None did.",
    )
    publish("error-rates", "Error rates of the verdicts", text, command="error_rates.py")
    write_constants(rates)
    return all(met for *_, met in goals)
