"""From data to the emulator's parameters: afresh, or starting from the last ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from dfk_core.errors import InputError, suggest
from dfk_core.kriging.axes import AXES, spread_out
from dfk_core.kriging.data import Sample, Scaling
from dfk_core.kriging.direction_search import search_directions
from dfk_core.kriging.directions import Directions
from dfk_core.kriging.kernels import KERNELS, Array, DampedPolynomial
from dfk_core.kriging.likelihood import Fit, Problem, attempt
from dfk_core.kriging.noise import NoiseShape, fit_noise_shape
from dfk_core.kriging.prior import NO_NUGGET, NUGGET, POWER, Covariance
from dfk_core.kriging.selection import FULL_EFFORT, TINY_NOISE, WARM_EFFORT, Choices, polish, revise, search
from dfk_core.kriging.transform import Transform
from dfk_core.kriging.trend import TRENDS, Term, polynomial_terms

_KERNELS = {name: kernel for name, kernel in KERNELS.items() if isinstance(kernel, DampedPolynomial)}
CHOICES = {
    "kernel": ("auto", *_KERNELS),
    "trend": ("auto", *TRENDS),
    "transform": ("auto", "none", "log"),
    "noise": ("auto", "none", "constant"),
    "structure": ("auto", "axes"),
}

# The likelihood sees at most this many points. More would barely move the parameters.
MOST_FITTED = 2048
MOST_EXACT = 4096
_MOST_VARIATION = 0.3


@dataclass(frozen=True)
class Settings:
    kernel: str
    trend: str
    transform: str
    noise: str
    categorical: Sequence[int]
    seed: int
    structure: str = "auto"

    def __post_init__(self) -> None:
        for name, known in CHOICES.items():
            if (value := getattr(self, name)) not in known:
                raise InputError(f"The emulator has no {name} '{value}'. {suggest(value, known)}")


@dataclass(frozen=True)
class Parameters:
    """What estimation found. `doubt` is the share of the nugget that may not be noise, and `effective`
    the number of parameters that the data decided. Without `directions`, the covariance is along the axes.
    """

    scaling: Scaling
    kernel: str
    terms: list[Term]
    transform: Transform
    theta: Array
    noise_shape: NoiseShape | None
    doubt: float
    effective: float
    directions: Directions | None = None

    @property
    def prior(self) -> Covariance:
        structure = self.directions or AXES
        return structure.covariance(_KERNELS[self.kernel], self.theta, self.scaling.categorical)

    @property
    def structure_name(self) -> str:
        if self.directions is None:
            return "axes"
        return "switch" if self.directions.sharpest else "directions"

    @property
    def nugget(self) -> float:
        return float(np.exp(self.theta[NUGGET]))


def estimate(
    sample: Sample,
    settings: Settings,
    earlier: Parameters | None = None,
    shapes: Array | None = None,
    revising: bool = False,
) -> tuple[Parameters, Array]:
    """The parameters and each point's relative noise.

    Given `earlier` ones it starts from them, and keeps their structure unless it is `revising` that.
    """
    scaling = Scaling.spanning(sample.points, settings.categorical)
    sample = replace(sample, points=scaling(sample.points))
    problem, fixed = _problem(sample, scaling.categorical, settings)
    order = fitting_order(sample.points, settings.seed)

    def finished(fit: Fit, doubt: float) -> tuple[Fit, Parameters, Array]:
        noise_shape = _noise_shape(fit) if settings.noise == "auto" else None
        shapes = noise_shape(sample.points, fit.mean(sample.points)) if noise_shape else np.ones(len(sample))
        if not np.array_equal(shapes[order], fit.problem.noise_shape):
            fit = polish(replace(fit.problem, noise_shape=shapes[order]), fit.theta)
            if noise_shape and not earlier:
                # Detail in the quiet places was drowned while the noise was taken to be constant.
                again = replace(fit.problem, terms=problem.terms)
                fit = min(fit, search(again, replace(choices, noise_is_known=True))[0], key=lambda f: f.loss)
        return fit, _parameters(fit, scaling, noise_shape, doubt), shapes

    if earlier and (earlier.transform.power is None) != (problem.transform.power is None):
        earlier = None
    degrees = (1, 2) if settings.trend == "auto" and (revising or not earlier) else ()
    trends = [_terms(sample.points, scaling.categorical, degree) for degree in degrees]
    choices = _choices(settings, trends, fixed, WARM_EFFORT if earlier else FULL_EFFORT)
    if earlier:
        problem, theta = _continued(problem, fixed, earlier)
        problem = problem if shapes is None else replace(problem, noise_shape=shapes)
        fit = polish(problem.take(order), theta, WARM_EFFORT)
        return finished(*(revise(fit, choices) if revising else (fit, earlier.doubt)))[1:]

    found = [finished(*search(problem.take(order), choices))]
    if sample.replicated and found[0][0].is_transformed():
        # The transform may only be evening out the noise, which a model of the noise does at less cost.
        found.append(finished(*search(problem.take(order).fixing(POWER), choices)))
    return min(found, key=lambda result: result[0].relative_error)[1:]


def estimate_directions(
    sample: Sample, settings: Settings, axes: Parameters, shapes: Array
) -> Parameters | None:
    """A directional model's parameters, from those along the `axes`; None if it is not worth having.

    It keeps their model of the noise, and so each point's relative noise, `shapes`.
    """
    start = restated(sample, settings, axes, shapes, fitting_order(sample.points, settings.seed))
    if start is None:
        return None
    plain, fixed = _problem(start.problem.sample, axes.scaling.categorical, settings)
    if not axes.noise_shape:  # The noise's shape holds on one transformed scale only.
        start = Fit(replace(start.problem, free=plain.free), start.theta)
    elif start.problem.free[POWER]:
        start = Fit(start.problem.fixing(POWER), start.theta)
    found = search_directions(start, plain.terms, _choices(settings, [], fixed, FULL_EFFORT))
    return _parameters(found[0], axes.scaling, axes.noise_shape, max(found[1], axes.doubt)) if found else None


def restated(
    sample: Sample, settings: Settings, found: Parameters, shapes: Array, rows: NDArray[np.intp] | None = None
) -> Fit | None:
    """The likelihood's view of a model whose parameters were `found`, on these `rows` or on all."""
    sample = replace(sample, points=found.scaling(sample.points))
    problem, theta = _continued(*_problem(sample, found.scaling.categorical, settings), found)
    problem = replace(problem, noise_shape=shapes, transform=found.transform)
    return attempt(problem if rows is None else problem.take(rows), theta)


def _choices(settings: Settings, trends: list[list[Term]], fixed: Array, effort: int) -> Choices:
    kernels = [kernel for name, kernel in _KERNELS.items() if settings.kernel in ("auto", name)]
    return Choices(kernels, trends, fixed, settings.noise == "constant", effort)


def _continued(problem: Problem, fixed: Array, earlier: Parameters) -> tuple[Problem, Array]:
    """The problem with the structure that `earlier` chose, and the parameters to start from."""
    if earlier.theta[POWER] == 1.0:  # A power that the search rejected was left at exactly 1.
        problem = problem.fixing(POWER)
    problem = replace(problem, kernel=_KERNELS[earlier.kernel], terms=earlier.terms)
    if directions := earlier.directions:
        return replace(problem, structure=directions, free=directions.free(problem.free)), earlier.theta
    return problem, np.where(problem.free, earlier.theta, fixed)


def _parameters(fit: Fit, scaling: Scaling, noise_shape: NoiseShape | None, doubt: float) -> Parameters:
    problem = fit.problem
    directions = problem.structure if isinstance(problem.structure, Directions) else None
    form = scaling, problem.kernel.name, problem.terms, fit.transform
    return Parameters(*form, fit.theta, noise_shape, doubt, fit.effective_parameters(), directions)


def _problem(sample: Sample, categorical: NDArray[np.bool_], settings: Settings) -> tuple[Problem, Array]:
    """The simplest structure that the settings allow, and the values of the parameters they fix."""
    y, d = sample.means, len(categorical)
    one_sign = bool(np.all(y > 0) or np.all(y < 0))
    if settings.transform == "log" and not one_sign:
        raise InputError(
            f"A log transform needs a response of one sign, but it runs from {y.min():g} to {y.max():g}. "
            "Use the transform 'auto' or 'none'."
        )
    free_power = settings.transform == "auto" and one_sign and _can_choose_power(sample)
    logged = settings.transform == "log"
    transform = Transform.box_cox(y, 1.0) if free_power or logged else Transform.standardising(y)

    varies = np.ptp(sample.points, axis=0) > 1e-9
    numeric = varies & ~categorical
    free = np.concatenate([numeric, varies, numeric, [settings.noise != "none", free_power]])
    start = spread_out([0.0, 0.0, 0.0, NO_NUGGET, 0.0 if logged else 1.0], d)
    terms = _terms(sample.points, categorical, TRENDS.get(settings.trend, 0))
    if len(terms) > 1 and len(terms) + 2 > len(sample):
        raise InputError(
            f"A {settings.trend} trend has {len(terms)} terms and needs {len(terms) + 2} distinct points, "
            f"but there are {len(sample)}. Use the trend 'auto' or more points."
        )
    kernel = _KERNELS["gaussian"]
    return Problem(sample, categorical, kernel, terms, transform, np.ones(len(y)), free), start


def _can_choose_power(sample: Sample) -> bool:
    sizes = np.abs(sample.means)
    if len(sample) < 8 or not 1e-12 < sizes.min() / sizes.max() < 0.999:
        return False
    # The bias of a transformed mean is corrected to second order, which holds for moderate noise only.
    return bool((sample.scatter / sizes**2).sum() <= _MOST_VARIATION**2 * (sample.counts - 1).sum())


def _terms(points: Array, categorical: NDArray[np.bool_], degree: int) -> list[Term]:
    """Monomials in the numeric factors, without powers that a factor has too few levels to show."""
    if degree == 0:
        return [()]
    levels = np.where(categorical, 1, [len(np.unique(column.round(9))) for column in points.T])
    return [t for t in polynomial_terms(len(levels), degree) if all(t.count(j) < levels[j] for j in t)]


def fitting_order(points: Array, seed: int) -> NDArray[np.intp]:
    """The rows that the likelihood sees, such that any leading part is a fair sample."""
    order = np.random.default_rng(seed).permutation(len(points))
    if len(points) <= MOST_EXACT:
        return order[:MOST_FITTED]
    # A thin sample alone cannot tell fine structure from noise, so some come with their neighbours.
    spread = order[: MOST_FITTED * 3 // 4]
    near = KDTree(points).query(points[spread[: MOST_FITTED // 16]], k=5)[1].ravel()
    return np.concatenate([spread, np.setdiff1d(near, spread)])


def _noise_shape(fit: Fit) -> NoiseShape | None:
    """Pools each point's scatter with the part of its leave-one-out error that is noise."""
    sample = fit.problem.sample
    errors, variances = fit.left_out
    share = np.minimum(fit.noise / variances, 1.0)
    if not sample.replicated and (np.median(share) < 0.3 or fit.noise_sd() < TINY_NOISE):
        return None
    freedom = sample.counts - 1.0 + share**2
    scatter = fit.transform.scatter(sample.means, sample.scatter)
    if sample.replicated:
        # Counts often agree by chance, which shows only that the noise is below one step.
        scatter = np.where(sample.counts > 1, np.maximum(scatter, scatter[scatter > 0].min() / 4), 0.0)
    squares = scatter + share**3 * sample.counts * errors**2
    level = fit.values - share * errors
    return fit_noise_shape(
        sample.points, fit.problem.categorical, level, squares / np.maximum(freedom, 1e-300), freedom
    )
