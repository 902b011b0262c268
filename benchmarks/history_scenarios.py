"""The cases of the study of verdicts on curves. Every error has an sd of 1."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter

Array = NDArray[np.float64]
Generator = np.random.Generator
Shape = Callable[[Array, Generator], Array]


def autoregression(count: int, rho: float, rng: Generator) -> Array:
    shocks = rng.normal(size=count)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return np.asarray(lfilter([1], [1, -rho], shocks))


def curve(rng: Generator) -> Callable[[Array], Array]:
    """A damped oscillation, a pulse, a saturation or a season, of random size and speed, on 0 to 1."""
    size = rng.uniform(10, 40)
    rate = rng.uniform(2, 6)
    centre = rng.uniform(0.3, 0.7)
    shapes = (
        lambda t: np.exp(-rate * t / 2) * np.cos(5 * rate * t),
        lambda t: np.exp(-(((t - centre) * 2 * rate) ** 2)),
        lambda t: 1 - np.exp(-rate * t),
        lambda t: np.sin(2 * rate * t + 6 * centre),
    )
    shape = shapes[rng.integers(len(shapes))]
    return lambda t: 50 + size * shape(t)


def offset(t: Array, rng: Generator) -> Array:
    return np.ones(len(t))


def ramp(t: Array, rng: Generator) -> Array:
    return t


def step(t: Array, rng: Generator) -> Array:
    """A fifth of the record."""
    return (np.abs(t - rng.uniform(0.1, 0.9)) <= 0.1).astype(float)


def bump(t: Array, rng: Generator) -> Array:
    """A fifth of the record wide at half its height."""
    return np.exp(-(((t - rng.uniform(0.1, 0.9)) / 0.12) ** 2))


def wave(t: Array, rng: Generator) -> Array:
    return np.sin(2 * np.pi * (rng.uniform(3, 8) * t + rng.uniform()))


FAULTS: dict[str, Shape] = {"offset": offset, "ramp": ramp, "step": step, "bump": bump, "wave": wave}


def errors(kind: str, t: Array, rho: float, rng: Generator) -> Array:
    """One record's measurement errors."""
    slow = autoregression(len(t), rho, rng)
    if kind == "with white noise":
        return np.asarray((slow + rng.normal(size=len(t))) / np.sqrt(2))
    if kind == "heavy tails":
        shocks = rng.standard_t(5, len(t)) * np.sqrt(3 / 5)
        shocks[1:] *= np.sqrt(1 - rho**2)
        return np.asarray(lfilter([1], [1, -rho], shocks))
    if kind == "growing":
        return np.asarray(slow * (0.3 + 1.26 * t))
    if kind == "in continuous time":
        links = rho ** (np.diff(t) * len(t))
        values = rng.normal(size=len(t))
        for row, link in enumerate(links, 1):
            values[row] = link * values[row - 1] + np.sqrt(1 - link**2) * values[row]
        return values
    return slow


@dataclass(frozen=True)
class Scenario:
    """How to draw one pair of tables, and the keywords with which to judge them."""

    points: int = 200
    rho: float = 0.5
    fault: str = "offset"
    size: float = 0.0
    kind: str = "AR(1)"
    sites: int = 1
    repeats: int = 1
    shared_sd: float = 0.0
    record_sd: float = 0.0
    runs: int = 1
    keywords: dict[str, Any] = field(default_factory=dict)

    def draw(self, rng: Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
        """With several runs, the model is noisy and has the same errors as the system."""
        shared = self.shared_sd * rng.normal()
        observed = []
        simulated = []
        for site in range(self.sites):
            model = curve(rng)
            t = np.linspace(0, 1, self.points)
            if self.kind == "in continuous time":
                t = np.sort(rng.uniform(size=self.points)) ** 2
            system = model(t) + shared + self.size * FAULTS[self.fault](t, rng)
            for repeat in range(self.repeats):
                values = system + self._errors(t, rng)
                observed.append(pd.DataFrame({"x": site, "test": f"{site}.{repeat}", "t": t, "y": values}))
            for run in range(self.runs):
                values = model(t) + (self._errors(t, rng) if self.runs > 1 else 0)
                simulated.append(pd.DataFrame({"x": site, "seed": run, "t": t, "y": values}))
        return pd.concat(observed, ignore_index=True), pd.concat(simulated, ignore_index=True)

    def _errors(self, t: Array, rng: Generator) -> Array:
        return errors(self.kind, t, self.rho, rng) + self.record_sd * rng.normal()
