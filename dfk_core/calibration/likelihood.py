"""The likelihood of the parameters for one response, with the errors' unknowns integrated out.

    observed - emulator(parameters) ~ Normal(0, errors + scale(parameters) * emulator's error)

The unknowns are drawn from their posterior under a linearised model, and weighted so that the mixture over
the draws estimates the exact integral. Each draw is factorised once. Parameter values then cost a few small
matrix products, however many rows there are.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dfk_core.calibration.emulator import ResponseEmulator
from dfk_core.calibration.problem import Problem
from dfk_core.calibration.residuals import ErrorFamily, Errors
from dfk_core.calibration.sampler import sample
from dfk_core.kriging.kernels import Array

_UNKNOWNS_POPULATION = 32
_ROUGH_TERMS = 3
# With a free scale, the noise's sd is sought among these multiples of the residuals' root mean square.
_SCALES = np.logspace(-3, 0.3, 67)
_LEAST_NOISE = 1e-7
# Where the emulator is unsure, its error could explain away any misfit, and the posterior would run to the
# corners that no run has seen. So that error may explain how a point differs from the best guess, but of the
# misfit that the best guess leaves only this much of chi-squared, plus twice the number of parameters.
_MOST_GAIN = 6.0


@dataclass(frozen=True)
class Term:
    """One draw of the unknowns, factorised.

    For the vector v = (1, reference scores - scores), the residuals' chi-squared is `|v @ root|^2`, and
    `v @ along` holds their standardised components along the emulator's errors, whose variances relative
    to the other errors' are `scale * variances`. `size` is the variance by which `errors` is multiplied.
    """

    errors: Errors
    size: float
    root: Array
    along: Array
    variances: Array
    log_weight: float


class ResponseLikelihood:
    """See the module's description. `guess` (p,) is the best guess, and `around` (m, p) is near it.

    `unknowns` is how many draws of the errors' unknowns to make, or the `drawn` of an earlier likelihood.

    Attributes
    ----------
    drawn : (t, u + 1) array
        Each draw of the unknowns, and the log of its count over the density from which it was drawn.
    """

    def __init__(
        self,
        problem: Problem,
        response: str,
        emulator: ResponseEmulator,
        guess: Array,
        around: Array,
        unknowns: int | Array,
        rng: np.random.Generator,
        setting_effects: Array | None = None,
    ) -> None:
        self.emulator = emulator
        self.rows = problem.rows[response]
        self._noisy = problem.noisy
        scores, scale = emulator.scores_and_scale(guess[None])
        self._reference, self._guess_scale = scores[0], float(scale[0])
        level = emulator.offset + emulator.basis @ self._reference
        self.run_variance = emulator.run_variance(around)
        self.family = ErrorFamily(problem, response, level, self.run_variance, setting_effects)
        self.error_root = emulator.error_root(around)
        self._count = int(self.family.fitted.sum())
        self._residuals = np.nan_to_num(self.rows.values - level)
        self._slopes = _prior_effects(emulator, guess)
        self._floor = (_LEAST_NOISE * self.family.spread) ** 2 if self.family.free_scale else 0.0

        self.drawn = self._draw_unknowns(unknowns, rng) if isinstance(unknowns, int) else unknowns
        self.terms = [self._term(row[:-1], row[-1]) for row in self.drawn]
        self._stride = max(len(self.terms) // _ROUGH_TERMS, 1)
        at_guess = [_chi_squared(term, self._vectors(scores), scale, 0.0)[0][0] for term in self.terms]
        self._least = [max(value - _MOST_GAIN - 2 * len(guess), 0.0) for value in at_guess]

    def __call__(self, unit: Array) -> Array:
        """The log likelihood (m,) of parameter values (m, p), up to a constant."""
        return _mixture(self.by_term(*self.emulator.scores_and_scale(unit))[0])

    def rough(self, unit: Array) -> Array:
        """The same from a few of the terms, and from the emulator's error at one site."""
        return _mixture(self.by_term(*self.emulator.scores_and_scale(unit, rough=True), self._stride)[0])

    def with_even_error(self, unit: Array) -> Array:
        """The rough one, if the emulator's error were everywhere as it is at the best guess."""
        scale = np.full(len(unit), self._guess_scale)
        return _mixture(self.by_term(self.emulator.scores(unit), scale, self._stride)[0])

    def by_term(self, scores: Array, scale: Array, stride: int = 1) -> tuple[Array, Array]:
        """The weighted log likelihood (t, m) and the chi-squared (t, m) of one term in each `stride`."""
        vectors = self._vectors(scores)
        chosen = list(zip(self.terms, self._least, strict=True))[stride // 2 :: stride]
        values, misfits = np.empty((2, len(chosen), len(scores)))
        for number, (term, least) in enumerate(chosen):
            misfits[number], log_determinant = _chi_squared(term, vectors, scale, least)
            values[number] = term.log_weight + self._density(misfits[number], log_determinant)
        return values, misfits

    def doubt(self, unit: Array) -> Array:
        """How far the emulator's error (m,) could move the log likelihood at parameter values (m, p)."""
        scores, scale = self.emulator.scores_and_scale(unit)
        term = self.terms[int(np.argmax(self.by_term(scores, scale)[0].mean(axis=1)))]
        variances = scale[:, None] * term.variances
        if self._noisy:
            # Averaged noise errs alike at all nearby values, so its product with the residuals cancels.
            return np.sqrt(0.5 * np.sum(variances**2, axis=1))
        along = self._vectors(scores) @ term.along / np.sqrt(term.size)
        return np.sqrt(np.sum(variances * along**2 + 0.5 * variances**2, axis=1))

    def scale_draws(self, misfit: Array, rng: np.random.Generator) -> Array:
        """Draws (m,) of the factor on a term's sds, given chi-squared (m,): 1 unless the scale is free."""
        if not self.family.free_scale:
            return np.ones(len(misfit))
        return np.sqrt((misfit + self._floor) / rng.chisquare(self._count, len(misfit)))

    def _vectors(self, scores: Array) -> Array:
        return np.hstack([np.ones((len(scores), 1)), self._reference - scores])

    def _density(self, misfit: Array, log_determinant: Array) -> Array:
        if self.family.free_scale:
            return -0.5 * (self._count * np.log(misfit + self._floor) + log_determinant)
        return -0.5 * (misfit + log_determinant)

    def _draw_unknowns(self, draws: int, rng: np.random.Generator) -> Array:
        width = len(self.family.unknowns)
        if not width:
            return np.zeros((1, 1))

        def log_posterior(points: Array) -> Array:
            return np.array(
                [self._linearised(self.family.at(u))[0] + self.family.log_prior(u) for u in points]
            )

        start = rng.random((max(2 * draws, _UNKNOWNS_POPULATION), width))
        points = sample(log_posterior, start, 1 if draws < _UNKNOWNS_POPULATION / 2 else 3, rng).points
        # Taken evenly along the largest unknown, which stratifies them.
        largest = self.family.unknowns.index("discrepancy") if "discrepancy" in self.family.unknowns else 0
        ordered = points[np.argsort(points[:, largest])]
        chosen = ordered[((np.arange(draws) + 0.5) * len(points) / draws).astype(int)]
        unknowns, counts = np.unique(chosen, axis=0, return_counts=True)
        evidence = [self._linearised(self.family.at(point))[0] for point in unknowns]
        return np.c_[unknowns, np.log(counts) - evidence]

    def _linearised(self, errors: Errors) -> tuple[float, float]:
        """The log evidence for a covariance if the model is linear about the guess, and its best `size`."""
        columns = np.c_[self._residuals, self._slopes, np.sqrt(self._guess_scale) * self.error_root]
        gram, log_determinant = errors.gram(columns)
        variances, axes = np.linalg.eigh(gram[1:, 1:])
        kept = variances > 1e-13 * variances[-1]
        along = (gram[0, 1:] @ axes[:, kept]) ** 2 / variances[kept]
        sizes = np.ones(1)
        if self.family.free_scale:
            sizes = (gram[0, 0] / self._count + self._floor) * _SCALES**2
        ratios = variances[kept] / sizes[:, None]
        misfit = max(gram[0, 0] - along.sum(), 0.0) + np.sum(along / (1 + ratios), axis=1) + self._floor
        values = -0.5 * (misfit / sizes + np.log1p(ratios).sum(axis=1) + self._count * np.log(sizes))
        top = int(np.argmax(values))
        evidence = values[top] + np.log(np.exp(values - values[top]).sum()) - 0.5 * log_determinant
        return float(evidence), float(sizes[top])

    def _term(self, unknowns: Array, log_share: float) -> Term:
        errors = self.family.at(unknowns)
        size = self._linearised(errors)[1] if self.family.free_scale else 1.0
        split = 1 + self.emulator.basis.shape[1]
        gram, log_determinant = errors.gram(np.c_[self._residuals, self.emulator.basis, self.error_root])
        # Scaled to a unit diagonal first, because the columns' sizes differ by many orders.
        lengths = np.sqrt(np.diag(gram)[:split]) + 1e-150
        strengths, axes = np.linalg.eigh(gram[:split, :split] / np.outer(lengths, lengths))
        root = lengths[:, None] * axes * np.sqrt(np.maximum(strengths, 0))
        variances, axes = np.linalg.eigh(gram[split:, split:])
        kept = variances > max(1e-12 * variances[-1], 0)
        along = gram[:split, split:] @ axes[:, kept] / np.sqrt(variances[kept])
        log_weight = log_share - 0.5 * log_determinant
        return Term(errors, size, root, along, variances[kept] / size, log_weight)


def _chi_squared(term: Term, vectors: Array, scale: Array, least: float) -> tuple[Array, Array]:
    """Chi-squared (m,) allowing for the emulator's error, and the log determinant that this error adds.

    Of the best guess's own chi-squared, at least `least` is left unexplained.
    """
    whitened, along = vectors @ term.root, vectors @ term.along
    variances = scale[:, None] * term.variances
    shares = variances / (1 + variances)
    plain = np.einsum("ij,ij->i", whitened, whitened)
    misfit = np.maximum(plain - np.einsum("ij,ij,ij->i", along, along, shares), 1e-13 * plain)
    if least:
        # What is left is how each point differs from the best guess.
        whitened -= term.root[0]
        along -= term.along[0]
        change = np.einsum("ij,ij->i", whitened, whitened) - np.einsum("ij,ij,ij->i", along, along, shares)
        misfit = np.maximum(misfit, np.minimum(plain, least + np.maximum(change, 0)))
    return misfit, np.log(1 + variances).sum(axis=1)


def _mixture(by_term: Array) -> Array:
    top = by_term.max(axis=0)
    return top + np.log(np.exp(by_term - top).sum(axis=0))


def _prior_effects(emulator: ResponseEmulator, guess: Array) -> Array:
    """What one prior sd of each parameter does to the model (n, p). A near bound shortens that sd."""
    step = 1e-3
    shifts = step * np.eye(len(guess))
    inside = np.clip(guess, step, 1 - step)
    slopes = (emulator.mean(inside + shifts) - emulator.mean(inside - shifts)).T / (2 * step)
    return slopes * np.clip(2 * np.minimum(guess, 1 - guess), step, np.sqrt(1 / 12))
