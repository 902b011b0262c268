"""Standard test functions on the unit cube, with the usual ranges of their inputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc


@dataclass(frozen=True)
class Function:
    name: str
    kind: str
    ranges: list[tuple[float, float]]
    formula: Callable
    noise_sd: Callable | None = None
    replicates: int = 1

    @property
    def d(self):
        return len(self.ranges)

    def __call__(self, unit):
        low, high = np.transpose(self.ranges)
        return self.formula(*(low + unit * (high - low)).T)

    def run(self, unit, rng):
        mean = self(unit)
        return mean + self.noise_sd(mean) * rng.standard_normal(len(mean)) if self.noise_sd else mean

    def data(self, runs, seed):
        """A Latin hypercube and its responses."""
        X = qmc.LatinHypercube(self.d, seed=seed).random(runs // self.replicates)
        X = np.repeat(X, self.replicates, axis=0)
        return X, self.run(X, np.random.default_rng([seed, 1]))

    def test_set(self, size):
        X = np.random.default_rng(12345).random((size, self.d))
        return X, self(X)


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    ratio = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (ratio * (1 + 2 * length * tu / (ratio * rw**2 * kw) + tu / tl))


def piston(mass, area, v0, k, p0, ta, t0):
    force = p0 * area + 19.62 * mass - k * v0 / area
    volume = area / (2 * k) * (np.sqrt(force**2 + 4 * k * p0 * v0 * ta / t0) - force)
    return 2 * np.pi * np.sqrt(mass / (k + area**2 * p0 * v0 * ta / (t0 * volume**2)))


def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    gain = beta * (rc2 + 9)
    return ((12 * rb2 / (rb1 + rb2) + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def robot_arm(*x):
    return np.abs((np.array(x[4:]) * np.exp(1j * np.cumsum(x[:4], axis=0))).sum(axis=0))


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def hartmann(*x):
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = 1e-4 * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    )
    return -np.exp(-(widths * (np.transpose(x)[:, None] - centres) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def sobol_g(*x):
    return np.prod([(np.abs(4 * v - 2) + a) / (1 + a) for v, a in zip(x, [0, 1, 4.5, 9, 99], strict=True)], 0)


def rastrigin(*x):
    return sum(10 + v**2 - 10 * np.cos(2 * np.pi * v) for v in x)


def ackley(*x):
    radius, ripple = np.sqrt(np.mean(np.square(x), axis=0)), np.mean(np.cos(2 * np.pi * np.array(x)), axis=0)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(ripple)


def friedman(x1, x2, x3, x4, x5):
    return 10 * np.sin(np.pi * x1 * x2) + 20 * (x3 - 0.5) ** 2 + 10 * x4 + 5 * x5


def branin(x1, x2):
    valley = x2 - 5.1 / (4 * np.pi**2) * x1**2 + 5 / np.pi * x1 - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


_BOREHOLE = [
    *[(0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110)],
    *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12045)],
]
_PISTON = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 1.1e5), (290, 296), (340, 360)]
_CIRCUIT = [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]

FUNCTIONS = {
    function.name: function
    for function in [
        Function("borehole", "smooth", _BOREHOLE, borehole),
        Function("piston", "smooth", _PISTON, piston),
        Function("OTL circuit", "smooth", _CIRCUIT, otl_circuit),
        Function("Ishigami", "smooth", [(-np.pi, np.pi)] * 3, ishigami),
        Function("Hartmann", "peaked", [(0, 1)] * 6, hartmann),
        Function("robot arm", "rough", [(0, 2 * np.pi)] * 4 + [(0, 1)] * 4, robot_arm),
        Function("Sobol g", "rough", [(0, 1)] * 5, sobol_g),
        Function("Rastrigin", "rough", [(-5.12, 5.12)] * 2, rastrigin),
        Function("Ackley", "rough", [(-5, 5)] * 3, ackley),
        Function("noisy Friedman", "noisy", [(0, 1)] * 5, friedman, lambda mean: 1.0),
        Function("noisy borehole", "noisy", _BOREHOLE, borehole, lambda mean: 0.05 * mean),
        Function("noisy Branin", "noisy", [(-5, 10), (0, 15)], branin, lambda mean: 1 + 0.15 * mean, 4),
    ]
}
