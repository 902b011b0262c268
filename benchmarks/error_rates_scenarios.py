"""Synthetic systems and simulators for the study of error rates, and one trial of each.

Trials call `Analysis` and `Assessment`, which is `validate` without its tables and sentences.
"""

from dataclasses import dataclass
from functools import lru_cache
from zlib import crc32

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.readings import Readings
from dfk_core.validation.runs import Runs
from dfk_core.validation.significance import ks
from dfk_core.validation.sites import Sites
from dfk_core.validation.versions.change import Change

ALPHA = 0.05
SD = 3.0
TRIALS_A_LAYOUT = 10


@dataclass(frozen=True)
class Setting:
    """`runs` is the number at each site, or 0 for runs only elsewhere; `repeats` that of measurements."""

    runs: int = 39
    noisy: bool = True
    noise: str = "normal"
    repeats: int = 1
    stated: bool = False
    told: bool = True
    responses: int = 1
    common_seeds: bool = False


SETTINGS = {
    "39 replications a site": Setting(),
    "one noisy run a site": Setting(runs=1, told=False),
    "noisy runs only elsewhere": Setting(runs=0),
    "deterministic, noise stated": Setting(runs=1, noisy=False, stated=True),
    "deterministic, noise from repeats": Setting(runs=1, noisy=False, repeats=2),
    "deterministic, noise unknown": Setting(runs=1, noisy=False, told=False),
    "deterministic, runs only elsewhere": Setting(runs=0, noisy=False, told=False),
    "exact match": Setting(runs=1, noisy=False, noise="none", told=False),
    "counts, 39 replications": Setting(noise="counts"),
    "counts, deterministic mean": Setting(runs=1, noisy=False, noise="counts", told=False),
    "growing noise, 39 replications": Setting(noise="growing"),
    "growing noise, deterministic": Setting(runs=1, noisy=False, noise="growing", told=False),
    "three responses": Setting(responses=3),
}
# Beyond what the methods assume, to show how they bend.
STRAINS = {
    "skewed noise, 39 replications": Setting(noise="skewed"),
    "skewed noise, deterministic": Setting(runs=1, noisy=False, noise="skewed"),
    "skewed noise, runs only elsewhere": Setting(runs=0, noise="skewed"),
    "heavy tails, noise unknown": Setting(runs=1, noisy=False, noise="heavy"),
    "heavy tails, noise stated": Setting(runs=1, noisy=False, noise="heavy", stated=True),
    "a noisy patch, deterministic": Setting(runs=1, noisy=False, noise="patchy"),
    "a noisy patch, runs only elsewhere": Setting(runs=0, noise="patchy"),
    "rare events, 39 replications": Setting(noise="rare"),
    "the same 39 seeds at every site": Setting(common_seeds=True),
    "3 replications a site": Setting(runs=3),
    "exact measurements, runs only elsewhere": Setting(runs=0, noisy=False, noise="none"),
}
MAIN = "39 replications a site"
NARROW = ("one noisy run a site", "deterministic, noise unknown")
NO_FACTORS = {
    "no factors, 39 replications": Setting(),
    "no factors, deterministic": Setting(runs=1, noisy=False),
}


def shape(x):
    """From about 0 to 1: mostly a trend in the first factor, with curves and an interaction in the rest."""
    if not x.shape[1]:
        return np.full(len(x), 0.5)
    if x.shape[1] == 1:
        return x[:, 0] + 0.08 * np.sin(7 * x[:, 0])
    weights = 0.6 ** np.arange(x.shape[1] - 1)
    return (
        0.6 * shape(x[:, :1])
        + 0.3 * np.sin(2.5 * x[:, 1:]) @ weights / weights.sum()
        + 0.1 * x[:, 0] * x[:, 1]
    )


def mean(setting, x):
    if setting.noise == "rare":
        return 0.05 + 0.1 * shape(x)
    if setting.noise == "counts":
        return 0.5 + 5.5 * shape(x)
    return 5 * 20 ** shape(x) if setting.noise == "growing" else 30 + 40 * shape(x)


def draw(setting, level, rng):
    if setting.noise in ("counts", "rare"):
        return rng.poisson(level).astype(float)
    if setting.noise == "skewed":
        return level + SD * (rng.exponential(size=len(level)) - 1)
    if setting.noise == "heavy":
        return level + SD * rng.standard_t(4, len(level)) / np.sqrt(2)
    if setting.noise == "patchy":
        return level + SD * np.where(np.abs(level - 50) < 4, 1.5, 0.5) * rng.standard_normal(len(level))
    sd = {"normal": SD, "growing": 0.05 * level, "none": 0.0}[setting.noise]
    return level + sd * rng.standard_normal(len(level))


def tolerance(setting, sds):
    """`sds` times the noise sd; for counts, the sd in the middle of the region."""
    if setting.noise == "growing":
        return Amount(5.0 * sds, percent=True)
    return Amount(sds * {"counts": 1.8, "rare": 0.3}.get(setting.noise, SD))


def as_sites(x):
    space = FactorSpace(tuple(Factor(f"x{i}") for i in range(x.shape[1])))
    return Sites(space, dict(zip(space.names, x.T, strict=True)), len(x))


def simulate(setting, rows, rng):
    level = mean(setting, rows.unit)
    values = draw(setting, level, rng) if setting.noisy else level
    if setting.common_seeds and len(level) % setting.runs == 0:
        values = level + np.resize((values - level)[: setting.runs], len(level))
    return Runs(rows, values, np.arange(len(values)))


@lru_cache(maxsize=1)
def layout(setting, observations, factors, number):
    """Random sites, the rows at which the simulator is run, and its table over the whole region."""
    rng = np.random.default_rng([crc32(repr(setting).encode()), observations, factors, number])
    x = rng.random((observations // setting.repeats if factors else 1, factors))
    rows = as_sites(np.repeat(x, observations // len(x), axis=0))
    size = 243 if setting.runs else 20 + 10 * factors
    table = simulate(setting, as_sites(rng.random((size, factors))), rng)
    return rows, as_sites(np.repeat(x, max(setting.runs, 1), axis=0)), table


def part(x, share, rng):
    """A slab across one factor, or a ball, that holds `share` of the observations and at least one."""
    if not x.shape[1]:
        return np.ones(len(x), dtype=bool)
    offsets = x - x[rng.integers(len(x))]
    distance = (
        np.abs(offsets[:, rng.integers(x.shape[1])]) if rng.random() < 0.5 else np.sum(offsets**2, axis=1)
    )
    return distance <= np.sort(distance)[max(1, round(share * len(x))) - 1]


class Trial:
    def __init__(self, setting, observations, factors, number):
        self.setting, self.number = setting, number
        self.rows, self.run_rows, self.table = layout(
            setting, observations, factors, number // TRIALS_A_LAYOUT
        )
        self.rng = np.random.default_rng([crc32(repr(setting).encode()), observations, factors, number, 1])
        self.level = mean(setting, self.rows.unit)

    def sample(self):
        """Fresh observations of the system, and runs of a right model of it."""
        runs = simulate(self.setting, self.run_rows, self.rng) if self.setting.runs else self.table
        return draw(self.setting, self.level, self.rng), runs

    def analyse(self, observed, runs):
        setting, count = self.setting, len(observed)
        readings = Readings(self.rows, observed, np.zeros(count), None, np.arange(count))
        model = ErrorModel(noise_sd=Amount(SD) if setting.stated else None)
        deterministic = not setting.noisy if setting.told else None
        return Analysis(readings, runs, model, deterministic, ALPHA, setting.responses, self.number)

    def published(self, analysis):
        raw = ks.raw_ks(analysis.recorded.observed, self.table.values)
        augmented = ks.augmented_ks(analysis.recorded, self.table) or raw
        return {"raw": raw.p_value <= ALPHA, "augmented": augmented.p_value <= ALPHA}

    def shifted(self, observed, limit, share):
        """The observations of a system that is 1.2 tolerances from the model over part of the region."""
        inside = part(self.rows.unit, share, self.rng)
        if self.setting.noise == "rare":
            return draw(self.setting, self.level + inside * 1.2 * limit.at(self.level), self.rng)
        return observed + inside * self.rng.choice([-1.2, 1.2]) * limit.at(self.level)


def verdict(analysis, limit=None):
    return Assessment(analysis, limit).verdict


def error_rates(setting, observations, factors, number):
    """Which things happened in one trial with a right model and a partly wrong one."""
    trial = Trial(setting, observations, factors, number)
    wide = tolerance(setting, 5)
    samples = [trial.sample() for _ in range(setting.responses)]
    right = [trial.analyse(*sample) for sample in samples]
    observed, runs = samples[0]
    # A fault at a single site is left to `resolution`.
    share = max((0.1, 0.25, 0.5)[number % 3], 2 * setting.repeats / observations)
    wrong = [trial.analyse(trial.shifted(observed, wide, share), runs), *right[1:]]
    return {
        "rejected": any(verdict(each) == "invalid" for each in right),
        "invalid": any(verdict(each, tolerance(setting, 0.01)) == "invalid" for each in right),
        "valid": all(verdict(each, wide) == "valid" for each in right),
        "missed": all(verdict(each, wide) == "valid" for each in wrong),
    }


FAULTS = {
    "none": lambda trial, noise: trial.level + noise,
    "bias of one sd": lambda trial, noise: trial.level + noise + SD,
    "mirrored trend": lambda trial, noise: mean(trial.setting, 1 - trial.rows.unit) + noise,
    "doubled spread": lambda trial, noise: trial.level + 2 * noise,
}


def power(setting, fault, number, observations=20, factors=1):
    trial = Trial(setting, observations, factors, number)
    observed, runs = trial.sample()
    analysis = trial.analyse(FAULTS[fault](trial, observed - trial.level), runs)
    return {"rejected": verdict(analysis) == "invalid", **trial.published(analysis)}


def resolution(setting, observations, sds, share, number, factors=1):
    """Whether a fault over a given share of the observations passes, at a tolerance of `sds` noise sds.

    It is "ruled out" if it passes although the result says that a fault so narrow is ruled out.
    """
    trial = Trial(setting, observations, factors, number)
    limit = tolerance(setting, sds)
    observed, runs = trial.sample()
    observed = trial.shifted(observed, limit, share) if share else observed
    narrowest = Assessment(trial.analyse(observed, runs), limit).narrowest_fault
    return {
        "valid": narrowest is not None,
        "ruled out": narrowest is not None and narrowest[0] <= round(share * observations),
    }


def staged(fault, sds, number, stages=(9, 19, 39)):
    """Replications come in stages until the verdict is settled. `sds` is the tolerance, if there is one."""
    setting = SETTINGS["39 replications a site"]
    trial = Trial(setting, 20, 1, number)
    observed = draw(setting, trial.level + fault * SD, trial.rng)
    values = draw(setting, mean(setting, trial.run_rows.unit), trial.rng)
    for replications in stages:
        made = np.flatnonzero(np.arange(len(values)) % setting.runs < replications)
        runs = Runs(trial.run_rows.take(made), values[made], made)
        assessment = Assessment(trial.analyse(observed, runs), sds and tolerance(setting, sds))
        if assessment.settled:
            break
    said = assessment.verdict
    return {"invalid": said == "invalid", "valid": said == "valid", "runs": replications / stages[-1]}


GATES = {
    "40 points, one run each": Setting(runs=1),
    "8 points, 5 replications": Setting(runs=5),
    "8 points, 5 replications, skewed noise": Setting(runs=5, noise="skewed"),
    "8 points, 5 replications, counts": Setting(runs=5, noise="counts"),
}
EDITS = {
    "draws in another order": lambda level, noise: level + noise,
    "shift of one sd": lambda level, noise: level + noise + noise.std(),
    "doubled spread": lambda level, noise: level + 2 * noise,
}


def gate(setting, edit, number):
    """`compare` on 40 runs in three factors. The new version's noise is independent of the old one's."""
    trial = Trial(setting, 40 // setting.runs, 3, number)
    level = mean(setting, trial.run_rows.unit)
    old, new = (draw(setting, level, trial.rng) for _ in range(2))
    new = EDITS[edit](level, new - level)
    new = np.rint(new) if setting.noise == "counts" else new
    outcome = Change(trial.run_rows, old, new, np.arange(len(level)), False).test(ALPHA, trial.rng)
    return {"changed": outcome.p_value <= ALPHA}
