"""Errors as laboratories have them, for the study of error rates.

Each case makes the observed table, the simulated one and the keywords of `validate`, for a system that is
`gap` above the model. The noise has an sd of 1 unless the case says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from zlib import crc32

import numpy as np
import pandas as pd

from dfk_core import InputError, validate
from dfk_core.amounts import Amount
from dfk_core.validation import compare
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.inputs import working_space
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites
from dfk_core.validation.spread import wrong_spread

X = np.linspace(1, 10, 20)
# A wrong model is this many tolerances from the system.
JUST_BEYOND = 1.05
# A power needs less precision than an error rate, so a separate trial for it is made only this often.
POWER_EVERY = 4


def response(x):
    return 20 + 6 * x - 0.2 * x**2


def table(x, y, **columns):
    return {"x": x, "y": y, **columns}


def exact(x, function=response):
    return table(np.unique(x), function(np.unique(x)))


def generator(name, number):
    return np.random.default_rng([crc32(name.encode()), number])


@lru_cache(maxsize=80)
def layout(observed_x, simulated_x):
    """The two tables' rows as sites. Trials that share them share their geometry and its cost."""
    columns = [{"x": np.frombuffer(x)} for x in (observed_x, simulated_x)]
    space = working_space(["x"], columns, None)
    return [Sites(space, column, len(column["x"])) for column in columns]


@lru_cache(maxsize=4)
def as_runs(rows, values):
    return Runs(rows, np.frombuffer(values), np.arange(len(rows)))


def analyse(observed, simulated, options, seed):
    """`validate` without its tables and sentences. Both tables are dicts of arrays."""
    options = {"deterministic": True} | options
    deterministic = options.pop("deterministic")
    model = ErrorModel.by_response(["y"], ["x"], **options)["y"]
    rows, run_rows = layout(observed["x"].tobytes(), simulated["x"].tobytes())
    sides = observed.get("sides", np.zeros(len(rows)))
    readings = Readings(rows, observed["y"], sides, observed.get(model.group), np.arange(len(rows)))
    return Analysis(readings, as_runs(run_rows, simulated["y"].tobytes()), model, deterministic, seed=seed)


def verdict(analysis, tolerance=None):
    return Assessment(analysis, tolerance and Amount(tolerance)).verdict


def specimens_at_own_sites(rng, gap):
    x, specimen = np.repeat(np.linspace(1, 10, 6), 5), np.repeat(np.arange(6), 5)
    y = response(x) + gap + rng.normal(size=6)[specimen] + rng.normal(0, 0.2, 30)
    return table(x, y, specimen=specimen), exact(x), {"group": "specimen"}


def specimens_at_all_sites(rng, gap):
    x, specimen = np.tile(np.linspace(1, 10, 5), 6), np.repeat(np.arange(6), 5)
    y = response(x) + gap + rng.normal(size=6)[specimen] + rng.normal(0, 0.2, 30)
    return table(x, y, specimen=specimen), exact(x), {"group": "specimen"}


def days(rng, gap):
    x, day = np.linspace(1, 10, 30), rng.permutation(np.repeat(np.arange(6), 5))
    y = response(x) + gap + rng.normal(size=6)[day] + rng.normal(0, 0.5, 30)
    return table(x, y, day=day), exact(x), {"group": "day"}


def offset(rng, gap):
    y = response(X) + gap + rng.normal() + rng.normal(size=20)
    return table(X, y), exact(X), {"systematic_sd": 1}


def gain(rng, gap):
    runs = np.repeat(X, 19)
    y = response(X) * (1 + 0.02 * rng.normal()) + gap + rng.normal(size=20)
    simulated = table(runs, response(runs) + rng.normal(size=len(runs)))
    return table(X, y), simulated, {"systematic_sd": "2%", "deterministic": False}


def settings(shared):
    def case(rng, gap):
        true = X * (1 + 0.02 * rng.normal(size=1 if shared else 20))
        y = response(true) + gap + rng.normal(0, 0.2, 20)
        return table(X, y), exact(X), {"setting_sd": {"x": "2%"}, "noise_sd": 0.2}

    return case


def binary(count):
    def chance(x):
        return 0.02 + 0.004 * x**2

    def case(rng, gap):
        x = np.linspace(1, 10, count)
        return table(x, 1.0 * (rng.random(count) < np.minimum(chance(x) + gap, 1))), exact(x, chance), {}

    return case


def rare_failures(count):
    def case(rng, gap):
        x = np.ones(count)
        return table(x, 1.0 * (rng.random(count) < 0.001 + gap)), table(x[:1], np.array([0.001])), {}

    return case


def rare_counts(rng, gap):
    def rate(x):
        return 0.05 + 0.03 * x

    x = np.linspace(1, 10, 60)
    return table(x, rng.poisson(rate(x) + gap).astype(float)), exact(x, rate), {}


def non_detects(marked):
    """A decay with noise of 15%, of which the last two fifths lie under the limit."""

    def decay(x):
        return 4 * np.exp(-0.6 * x)

    def case(rng, gap):
        y = decay(X) * (1 + 0.15 * rng.normal(size=20)) + gap
        return table(X, np.maximum(y, 0.1), sides=-1.0 * (y < 0.1) * marked), exact(X, decay), {}

    return case


def coarse_gauge(repeats, options):
    """The gauge reads in steps of 0.5, and the noise has an sd of 0.05."""

    def case(rng, gap):
        start = rng.uniform(20, 21)

        def level(x):
            return start + 0.37 * x

        x = np.repeat(np.linspace(1, 10, 20 // repeats), repeats)
        y = np.rint((level(x) + gap + rng.normal(0, 0.05, 20)) / 0.5) * 0.5
        return table(x, y), exact(x, level), options

    return case


def heavy_tails(count):
    def case(rng, gap):
        x = np.linspace(1, 10, count)
        return table(x, response(x) + gap + rng.standard_t(5, count) * np.sqrt(3 / 5)), exact(x), {}

    return case


def doses(rng, gap):
    """The system is `gap` above the model over one decade of six, which lies among the lower ones."""

    def effect(dose):
        return 100 * dose / (dose + 1)

    x = np.r_[0, np.geomspace(1e-3, 1e3, 25)]
    low = 10.0 ** rng.integers(-3, 0)
    y = effect(x) + gap * ((x > 0.99 * low) & (x < 10.1 * low)) + rng.normal(size=len(x))
    return table(x, y), exact(x, effect), {}


@dataclass(frozen=True)
class Case:
    """`fault` is the gap at which the power is measured."""

    make: Callable
    tolerance: float
    fault: float


CASES = {
    "6 specimens read 5 times, each at its own site": Case(specimens_at_own_sites, 5, 2),
    "6 specimens, each read at the same 5 sites": Case(specimens_at_all_sites, 3, 2),
    "30 sites measured over 6 days": Case(days, 3, 2),
    "an instrument's offset": Case(offset, 5, 4),
    "an instrument's gain, 19 replications": Case(gain, 5, 4),
    "each setting off by 2%": Case(settings(shared=False), 2, 1.5),
    "all settings off by the same 2%": Case(settings(shared=True), 2, 1.5),
    "20 pass/fail outcomes, model gives the chance": Case(binary(20), 0.55, 0.4),
    "200 pass/fail outcomes": Case(binary(200), 0.45, 0.12),
    "30 pass/fail tests, model 0.001": Case(rare_failures(30), 0.01, 0.049),
    "1,000 pass/fail tests, model 0.001": Case(rare_failures(1000), 0.01, 0.01),
    "60 counts of rare events": Case(rare_counts, 1.2, 0.3),
    "non-detects written as <0.1": Case(non_detects(marked=True), 1.5, 0.1),
    "non-detects entered at the limit": Case(non_detects(marked=False), 1.5, 0.1),
    "a coarse gauge, 5 sites read 4 times": Case(coarse_gauge(4, {}), 1, 0.5),
    "a coarse gauge, noise stated": Case(coarse_gauge(1, {"noise_sd": 0.05}), 1, 0.5),
    "t(5) noise, 20 observations": Case(heavy_tails(20), 3, 1),
    "t(5) noise, 200 observations": Case(heavy_tails(200), 3, 0.3),
    "t(5) noise, 5,000 observations": Case(heavy_tails(5000), 3, 0.06),
    "six decades of dose and a zero control": Case(doses, 4, 3),
}


def declared(name, number):
    """One trial of a case: with a right model, with one just beyond the tolerance, and with its fault."""
    case, rng = CASES[name], generator(name, number)
    right, beyond = (analyse(*case.make(rng, gap), number) for gap in (0, JUST_BEYOND * case.tolerance))
    result = {
        "rejected": verdict(right) == "invalid",
        "missed": verdict(beyond, case.tolerance) == "valid",
        "valid": verdict(right, case.tolerance) == "valid",
    }
    if not number % POWER_EVERY:
        result["found"] = verdict(analyse(*case.make(rng, case.fault), number)) == "invalid"
    return result


def reordered_draws(number):
    """`compare` on 40 runs with a tolerance of 0.1 sd, and on 40 with one of 3 sds."""
    rng = generator("compare", number)
    x = rng.uniform(1, 10, 40)
    old, new = (pd.DataFrame(table(x, response(x) + rng.normal(size=40))) for _ in range(2))

    def said(shift, tolerance):
        return compare(old, new.assign(y=new.y + shift), ["x"], "y", tolerance=tolerance, seed=number).verdict

    result = {"missed": said(0.3, 0.1) == "unchanged"}
    return result if number % POWER_EVERY else result | {"valid": said(0, 3) == "unchanged"}


def thirty_tests(number):
    analysis = analyse(*rare_failures(30)(generator("thirty", number), 0.049), number)
    return {"missed": verdict(analysis, 0.01) == "valid"}


def fitted(number):
    """A quartic is fitted to the 8 points that judge it. Tolerances run from 1 to 3 sds, and then 10."""
    rng, x = generator("fitted", number), np.linspace(1, 10, 8)
    y = response(x) + rng.normal(size=8)
    model = np.polynomial.Polynomial.fit(x, y, 4)
    analysis = analyse(table(x, y), exact(x, model), {"fitted": 5}, number)
    tolerance = (1, 1.5, 2, 3)[number % 4]
    result = {"rejected": verdict(analysis) == "invalid", "valid": verdict(analysis, 10) == "valid"}
    if np.abs(model(x) - response(x)).max() > tolerance:
        result["missed"] = verdict(analysis, tolerance) == "valid"
    return result


def no_evidence(number):
    """The same table on both sides, and one value with nothing to tell its noise."""
    rng = generator("no evidence", number)
    same = pd.DataFrame(table(X, response(X) + rng.normal(size=20)))
    try:
        validate(same, same.copy(), ["x"], "y")
        refused = False
    except InputError:
        refused = True
    one = analyse(table(X[:1], response(X[:1]) + rng.normal()), exact(X[:1]), {}, number)
    return {"missed": not refused or verdict(one) != "inconclusive"}


def repeated_looks(number):
    """A look after each measurement from 5 to 40. The band, which costs more, is read at four of them."""
    rng = generator("looks", number)
    x = generator("sites", number // 50).uniform(1, 10, 40)
    y = response(x) + rng.normal(size=40)

    def ever(said, gap, tolerance, counts):
        looks = (
            analyse(table(x[:n], y[:n] + gap), exact(x[:n]), {"sequential": True}, number) for n in counts
        )
        return any(verdict(look, tolerance) == said for look in looks)

    result = {"rejected": ever("invalid", 0, None, range(5, 41))}
    if not number % POWER_EVERY:
        result["missed"] = ever("valid", JUST_BEYOND * 4, 4, (5, 10, 20, 40))
        result["found"] = ever("invalid", 1, None, range(40, 4, -1))
        result["valid"] = ever("valid", 0, 4, (40, 20, 10, 5))
    return result


def slipped_decimal(number):
    """One of 20 readings is ten times too large or too small. Then its site is measured twice more."""
    rng = generator("slip", number)
    row, y = rng.integers(20), response(X) + rng.normal(size=20)
    y[row] *= rng.choice([0.1, 10])
    first = analyse(table(X, y), exact(X), {}, number)
    judged = Assessment(first, Amount(5))
    named = judged.verdict == "inconclusive" and row in first.recorded.readings.places[judged.doubtful_rows]
    x = np.r_[X, X[row], X[row]]
    again = analyse(table(x, np.r_[y, response(x[20:]) + rng.normal(size=2)]), exact(X), {}, number)
    return {
        "rejected": "invalid" in (verdict(first), judged.verdict),
        "named": named,
        "valid": verdict(again, 5) == "valid",
    }


def dose_fault(number):
    analysis = analyse(*doses(generator("dose", number), 3 * 3), number)
    return {"found": verdict(analysis, 3) == "invalid"}


def wide_spread(number):
    """With a bias of 2 sds, the system scatters 3 times as much as the model, or the model as the system."""
    rng, runs = generator("spread", number), np.repeat(X, 39)
    simulated = table(runs, response(runs) + rng.normal(size=len(runs)))

    def warned(sd):
        observed = table(X, response(X) + 2 + rng.normal(0, sd, 20))
        return wrong_spread(analyse(observed, simulated, {"deterministic": False}, number)) is not None

    return {"system": warned(3), "model": warned(1 / 3), "neither": warned(1)}
