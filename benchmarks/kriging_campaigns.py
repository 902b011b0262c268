"""The campaigns part of kriging.py: adaptive batches, stopping at a target error, and Sobol indices."""

import numpy as np
from figures import table
from kriging_functions import FUNCTIONS
from kriging_peers import test_set, verdict
from kriging_physics import FAMILIES

from dfk_core import SFFLHD, Kriging
from dfk_core.design.adaptive import next_batch
from dfk_core.sensitivity import sobol_indices
from dfk_core.stopping import StoppingRules

BATCH, MOST_RUNS = 8, 160
TARGETS = ["30%", "20%", "10%", "5%", "2%", "1%"]


def sections(options):
    seeds, studies = range(1 if options.quick else 3), {}
    for title, functions in FAMILIES.items():
        chosen = functions[-1:] if options.quick else functions
        studies[title] = {function.name: [study(function, seed) for seed in seeds] for function in chosen}
    yield adaptive(studies)
    yield stopping(studies)
    yield sobol(range(1 if options.quick else 20))


class Campaign:
    """The emulator refitted after each batch, with what the stopping rules see and the true error."""

    def __init__(self, function, seed):
        self.function, self.rng = function, np.random.default_rng(seed)
        self.model = Kriging()
        self.X, self.y = np.empty((0, function.d)), np.empty(0)
        self.rimse, self.cv, self.error = [], [], None
        self.errors_at_stop = {}

    def run(self, batch):
        self.X, self.y = np.vstack([self.X, batch]), np.append(self.y, self.function.run(batch, self.rng))
        self.model.refit(self.X, self.y)
        points, truth = test_set(self.function)
        mean, sd = self.model.predict(points, return_std=True)
        self.error = np.sqrt(np.mean((mean - truth) ** 2))
        self.rimse.append(np.sqrt(np.mean(sd**2)))
        self.cv.append(self.model.leave_one_out().rmse)
        spread = self.y.std(ddof=1)
        for target in TARGETS:
            rules = StoppingRules(target_error=target)
            if rules.check({"y": self.rimse}, {"y": self.cv}, runs=len(self.y), spread={"y": spread}):
                self.errors_at_stop.setdefault(target, self.error / (float(target[:-1]) / 100 * spread))

    def adaptive_batch(self):
        # Under noise, runs on the cube's faces pin the slopes down best. Without it they are wasted.
        noisy = bool(self.function.noise_sd)
        push = 0.05 if noisy else 0.0
        candidates = np.clip(self.rng.uniform(-push, 1 + push, (1024, self.function.d)), 0, 1)
        return next_batch([self.model], candidates, BATCH, replicate=noisy, seed=len(self.X))


def study(function, seed):
    """The adaptive runs that match 128 sFFLHD runs, and each design's true errors over the targets it met."""
    design = SFFLHD(dimensions=function.d, batch_size=BATCH, seed=seed)
    filling, adapting = Campaign(function, seed), Campaign(function, seed)
    while len(filling.X) < 128:
        filling.run(design.next_batch())
    adapting.run(filling.X[:BATCH])
    while adapting.error > filling.error and len(adapting.X) < MOST_RUNS:
        adapting.run(adapting.adaptive_batch())
    return {
        "runs": len(adapting.X) if adapting.error <= filling.error else np.inf,
        "sFFLHD": list(filling.errors_at_stop.values()),
        "adaptive": list(adapting.errors_at_stop.values()),
    }


def adaptive(studies):
    def shown(runs):
        return f"{runs:.0f}" if np.isfinite(runs) else f"over {MOST_RUNS}"

    rows, medians = [], []
    for title, family in studies.items():
        needed = {name: np.median([one["runs"] for one in seeds]) for name, seeds in family.items()}
        each = ", ".join(f"{name} {shown(runs)}" for name, runs in needed.items())
        rows.append([title, shown(np.median(list(needed.values()))), each])
        medians += needed.values()
    median = np.median(medians)
    return (
        f"## Adaptive batches\n\nThe runs after which adaptive batches of {BATCH}, from one sFFLHD batch, "
        "first reach the RMSE of 128 sFFLHD runs. Each response's figure is the median of three seeds.\n\n"
        + table(["family", "median", "each response"], rows)
        + f"\n\nThe median over all responses is {shown(median)} runs (target 100: {verdict(median <= 100)})."
    )


def stopping(studies):
    rows, every_ratio = [], []
    for title, family in studies.items():
        for design in ("sFFLHD", "adaptive"):
            ratios = np.array([r for seeds in family.values() for one in seeds for r in one[design]])
            if len(ratios):
                sizes = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"
                rows.append([title, design, len(ratios), f"{np.mean(ratios <= 1.25):.1%}", *sizes])
                every_ratio += ratios.tolist()
    share = np.mean(np.array(every_ratio) <= 1.25)
    return (
        "## Stopping at a target error\n\nThe same campaigns under a `target_error` of "
        f"{', '.join(TARGETS)} of the response's sd. Where the rule fired, the ratio is the true RMSE "
        "over the target.\n\n"
        + table(["family", "design", "stops", "ratio at most 1.25", "median ratio", "largest"], rows)
        + f"\n\nThe ratio is at most 1.25 in {share:.1%} of all stops (target 90%: {verdict(share >= 0.9)})."
    )


def sobol(seeds):
    # Closed form for a = 7 and b = 0.1 (Ishigami and Homma 1990).
    alone, both = np.array([0.5 * (1 + 0.02 * np.pi**4) ** 2, 49 / 8, 0]), 0.01 * np.pi**8 * 8 / 225
    exact = np.concatenate([alone, alone + both * np.array([1, 0, 1])]) / (alone.sum() + both)
    rows = []
    for runs in (50, 200):
        found = [sobol_indices(Kriging().fit(*FUNCTIONS["Ishigami"].data(runs, s)), seed=s) for s in seeds]
        estimate, lower, upper = (
            np.array([[*getattr(f, f"first{end}"), *getattr(f, f"total{end}")] for f in found])
            for end in ("", "_lower", "_upper")
        )
        worst = np.abs(estimate - exact).max()
        covered, width = np.mean((lower <= exact) & (exact <= upper)), np.mean(upper - lower)
        rows.append([runs, f"{worst:.4f}", f"{covered:.0%}", f"{width:.4f}"])
    return (
        f"## Sobol indices\n\nIshigami's first-order and total indices, over {len(seeds)} designs.\n\n"
        + table(["runs", "largest error", "intervals that cover", "mean width"], rows)
        + f"\n\nThe target is 0.02 from 200 runs: {verdict(worst <= 0.02)}."
    )
