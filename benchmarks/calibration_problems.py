"""Calibration problems with known answers, and a loop that runs one without a campaign's folder."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.calibration import Calibration
from dfk_core.calibration.batches import default_budget, memory_of, next_batch
from dfk_core.calibration.conclude import conclude
from dfk_core.calibration.sampler import moved, sample
from dfk_core.calibration.setup import Setup, set_up
from dfk_core.curves import Curve
from dfk_core.curves.tables import curve_cells
from dfk_core.design.space import Factor, FactorSpace

Model = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From x (n,) or (m, n), and parameter values (m, p), to responses (m, n)."""

_LINKS = (lambda t: t, lambda t: np.exp(1.5 * t) / 3, lambda t: np.sqrt(0.1 + t), lambda t: 0.5 / (0.4 + t))


def waves(count: int, rng: np.random.Generator) -> Model:
    """Damped waves. Each parameter sets one's height through a bent link, and shifts the next one's phase."""
    links = [_LINKS[i] for i in rng.integers(len(_LINKS), size=count)]
    phases, couplings = rng.uniform(0, 2 * np.pi, count), rng.uniform(0, 0.8, count)
    heights = 2.0 ** rng.uniform(-1.5, 0.5, count)

    def model(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        terms = [
            heights[j]
            * links[j](theta[:, [j]])
            * np.cos(np.pi * (j + 1) * x + phases[j] + couplings[j] * theta[:, [j - 1]])
            for j in range(count)
        ]
        return 3 + np.sum(terms, axis=0) * np.exp(-theta[:, [0]] * x)

    return model


def peaks(count: int, rng: np.random.Generator) -> Model:
    """A saturating rise with peaks on it. The parameters are rates, heights, places and widths."""
    centres = rng.permutation([0.25, 0.7])
    fixed = rng.random(8)
    order = rng.permutation(8)[:count]

    def model(x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        t = np.tile(fixed, (len(theta), 1))
        t[:, order] = theta
        t = t.T[:, :, None]
        total = 1 + (1 + t[0]) * (1 - np.exp(-(1 + 5 * t[1]) * x))
        for centre, (height, place, width) in zip(centres, (t[2:5], t[5:8]), strict=True):
            total = total + (0.5 + height) / (
                1 + ((x - centre - 0.15 * (place - 0.5)) / (0.1 + 0.1 * width)) ** 2
            )
        return total

    return model


@dataclass(frozen=True)
class Case:
    """Observations y at x of a model whose parameters have uniform priors on `ranges` (p, 2)."""

    model: Model
    x: np.ndarray
    y: np.ndarray
    ranges: np.ndarray
    curve: bool = True
    noise_sd: float | None = None
    run_sd: float = 0.0

    @property
    def names(self) -> list[str]:
        return [f"p{j}" for j in range(len(self.ranges))]

    def set_up(self, seed: int, discrepancy: bool = False, holdout: object = 0, **keywords: object) -> Setup:
        factors = [] if self.curve else [Factor("x", self.x.min(), self.x.max())]
        factors += [Factor(name, *ends) for name, ends in zip(self.names, self.ranges, strict=True)]
        return set_up(
            pd.DataFrame({"x": self.x, "y": self.y}),
            FactorSpace(tuple(factors)),
            self.names,
            ["y"],
            index="x" if self.curve else None,
            discrepancy=discrepancy,
            noisy=self.run_sd > 0,
            holdout=holdout,
            split=None,
            seed=seed,
            keywords={"noise_sd": self.noise_sd, "correlation": 0 if self.curve else None, **keywords},
        )

    def simulate(self, points: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        x = np.unique(self.x) if self.curve else points[["x"]].to_numpy()
        values = self.model(x, points[self.names].to_numpy())
        values = values + self.run_sd * rng.standard_normal(values.shape)
        return points.assign(y=curve_cells([Curve(x, row) for row in values]) if self.curve else values[:, 0])

    def run_batches(self, setup: Setup, budget: int | None = None) -> tuple[pd.DataFrame, object]:
        """The runs that a campaign would make, and what its last fit remembers."""
        rng = np.random.default_rng(setup.problem.seed)
        done, state = pd.DataFrame(), None
        while True:
            batch = next_batch(setup.problem, done, budget or default_budget(setup.problem), state)
            state = batch.state
            if len(batch.points):
                done = pd.concat([done, self.simulate(batch.points, rng)], ignore_index=True)
            if batch.stop:
                return done, memory_of(state)

    def calibrate(self, seed: int, budget: int | None = None, **keywords: Any) -> Calibration:
        """What a campaign would find. `keywords` are those of `set_up`."""
        setup = self.set_up(seed, **keywords)
        return conclude(setup, *self.run_batches(setup, budget))

    def log_likelihood(self, theta: np.ndarray) -> np.ndarray:
        """With the true simulator. An undeclared noise has Jeffreys's prior."""
        squares = np.sum((self.model(self.x, theta) - self.y) ** 2, axis=1)
        if self.noise_sd is None:
            return -0.5 * len(self.y) * np.log(squares)
        return -0.5 * squares / (self.noise_sd**2 + self.run_sd**2)

    def exact(self, rng: np.random.Generator, particles: int = 1500) -> np.ndarray:
        """Draws from the posterior with the true simulator."""
        low, span = self.ranges[:, 0], np.ptp(self.ranges, axis=1)
        start = rng.random((particles, len(low)))

        def in_the_cube(unit: np.ndarray) -> np.ndarray:
            return self.log_likelihood(low + span * unit)

        return low + span * moved(in_the_cube, sample(in_the_cube, start, 4, rng), 6, rng).points


def drawn_case(
    kind: str, count: int, family: Callable, rng: np.random.Generator
) -> tuple[Case, np.ndarray, float]:
    """A problem whose true parameter values come from the prior, those values, and the noise's sd."""
    model = family(count, rng)
    size = rng.integers(10, 16) + 2 * count if kind == "scalar" else rng.integers(30, 80)
    x = (np.arange(size) + rng.random(size)) / size
    truth = rng.random(count)
    signal = np.sqrt(model(x, rng.random((200, count))).var(axis=0).mean())
    sd = signal * 10 ** rng.uniform(-1.5, -0.5)
    run_sd = sd * rng.uniform(0.5, 1.0) if kind == "noisy" else 0.0
    y = model(x, truth[None])[0] + np.hypot(sd, run_sd) * rng.standard_normal(size)
    declared = sd if rng.random() < 0.5 else None
    return Case(model, x, y, np.tile([0.0, 1.0], (count, 1)), kind != "scalar", declared, run_sd), truth, sd
