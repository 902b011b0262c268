"""`Kriging`: the emulator, with scikit-learn's conventions."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from dfk_core.errors import InputError
from dfk_core.kriging.conventions import Regressor, feature_names
from dfk_core.kriging.data import Sample, Scaling
from dfk_core.kriging.directions import Directions
from dfk_core.kriging.ensemble import Ensemble
from dfk_core.kriging.estimation import Parameters, Settings
from dfk_core.kriging.fitted import Fitted, LeaveOneOut
from dfk_core.kriging.interval_scale import grid_factors
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.local import LocalPosterior
from dfk_core.kriging.modelfile import State, read_model, write_model
from dfk_core.kriging.noise import NoiseShape
from dfk_core.kriging.transform import Transform
from dfk_core.kriging.trend import TRENDS

_MOST_JOINT = 10_000
_controller = cache(ThreadpoolController)


def one_thread() -> AbstractContextManager[Any]:
    """Two BLAS threads are slower than one at these sizes, and would make rounding depend on the machine."""
    return _controller().limit(limits=1, user_api="blas")


def _check_joint(a: Array, b: Array) -> None:
    if len(a) * len(b) > _MOST_JOINT**2:
        raise InputError(f"A joint covariance or draw takes at most {_MOST_JOINT:,} points. Use fewer.")


class Kriging(Regressor):
    """A Gaussian-process emulator, or surrogate, of a deterministic or noisy response.

    Whatever is "auto" is chosen from the data.

    Parameters
    ----------
    kernel : {"auto", "gaussian", "matern52", "matern32", "exponential"}
        The correlation function, from the smoothest to the roughest.
    trend : {"auto", "constant", "linear", "quadratic"}
        The polynomial about which the response varies.
    transform : {"auto", "none", "log"}
        "auto" chooses a Box-Cox power if the response has one sign.
    noise : {"auto", "none", "constant"}
        "none" interpolates the runs, and "constant" says that they are noisy.
    categorical : sequence of int
        The columns of X whose numbers are mere labels.
    seed : int
        Seeds the choice of subsets and folds.
    structure : {"auto", "axes"}
        "auto" averages a model along the factors' axes with one that learns the response's own directions
        and any switch of regime. "axes" fits the first alone, which is several times quicker.

    Examples
    --------
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> model = Kriging().fit(X, np.sin(3 * X[:, 0] + 2 * X[:, 1]))
    >>> model.predict([[0.2, 0.2]]).round(3)
    array([0.841])
    """

    kind = "kriging"

    def __init__(
        self,
        *,
        kernel: str = "auto",
        trend: str = "auto",
        transform: str = "auto",
        noise: str = "auto",
        categorical: Sequence[int] = (),
        seed: int = 0,
        structure: str = "auto",
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self._transform = transform
        self.noise = noise
        self.categorical = categorical
        self.seed = seed
        self.structure = structure

    @property
    def transform(self) -> str:
        """The `transform` argument."""
        # scikit-learn takes whatever has this attribute for a transformer, and would call it.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith("sklearn."):
            raise AttributeError("Kriging is a regressor, and has no method `transform`.")
        return self._transform

    @transform.setter
    def transform(self, transform: str) -> None:
        self._transform = transform

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points X (n, d) and responses y (n,). Repeated rows are replicates."""
        settings, sample = Settings(**self.get_params()), self._sample(X, y)
        with one_thread():
            self.ensemble_ = Ensemble.afresh(sample, settings)
        self._remember_features(sample.points.shape[1], feature_names(X))
        return self

    def refit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to all the data so far. It is far quicker than `fit` when the earlier rows come first."""
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        settings, sample = Settings(**self.get_params()), self._sample(X, y)
        with one_thread():
            self.ensemble_ = self.ensemble_.updated(sample, settings)
        self._remember_features(sample.points.shape[1], feature_names(X))
        return self

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The mean response (m,) at points X (m, d), and with `return_std` its error's sd, without noise."""
        points = self._checked_points(X)
        with one_thread():
            return self.ensemble_.mean_and_sd(points) if return_std else self.ensemble_.mean(points)

    def noise_sd(self, X: ArrayLike) -> Array:
        """The sd (m,) of a single run about the mean response, at points X (m, d)."""
        points = self._checked_points(X)
        with one_thread():
            return self.ensemble_.noise_sd(points)

    def covariance(self, A: ArrayLike, B: ArrayLike | None = None) -> Array:
        """The covariance (m_A, m_B) of the errors in the mean response at points A and B, by default A.

        Under a transform it is right to first order.
        """
        a = self._checked_points(A)
        b = a if B is None else self._checked_points(B)
        _check_joint(a, b)
        with one_thread():
            if B is None:
                return self.ensemble_.covariance(a, None)
            return self.ensemble_.covariance(np.vstack([a, b]), len(a))

    def sample(self, X: ArrayLike, size: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Joint draws of the mean response, given the data.

        Parameters
        ----------
        X : array of shape (m, d)
            The points.
        size : int
            The number of draws.
        seed : int or Generator

        Returns
        -------
        ndarray of shape (size, m)
        """
        points = self._checked_points(X)
        _check_joint(points, points)
        with one_thread():
            return self.ensemble_.draws(points, size, np.random.default_rng(seed))

    def rimse(self, points: ArrayLike) -> float:
        """The root of the mean predicted squared error over `points` (m, d)."""
        return float(np.sqrt(np.mean(self.predict(points, return_std=True)[1] ** 2)))

    def leave_one_out(self) -> LeaveOneOut:
        """Each distinct point's estimate from the others, in closed form, in order of first appearance."""
        self._require_fit()
        return self.ensemble_.leave_one_out()

    @property
    def points(self) -> Array:
        """The distinct points (n, d), in order of first appearance."""
        return self.fitted.sample.points.copy()

    def summary(self) -> dict[str, Any]:
        """What was chosen, as plain values.

        `structures` gives the weight of "axes", and of "directions" or "switch". The rest describes the
        heavier one. Length scales are in X's units, and None for categories.
        """
        fitted = self.fitted
        parameters, prior = fitted.parameters, fitted.posterior.prior
        noise_sd = float(
            np.sqrt(np.mean(fitted.noise_sd(fitted.posterior.points, fitted.posterior.values) ** 2))
        )
        scales = (prior.length_scales * parameters.scaling.span).tolist()
        structures = [member.parameters.structure_name for member in self.ensemble_.members]
        return {
            "points": len(fitted.sample),
            "runs": int(fitted.sample.runs),
            "structures": dict(zip(structures, self.ensemble_.weights, strict=True)),
            "kernel": parameters.kernel,
            "trend": list(TRENDS)[max(map(len, parameters.terms))],
            "transform": str(parameters.transform),
            "length_scales": [
                None if label else s for s, label in zip(scales, prior.categorical, strict=True)
            ],
            "noise": "none" if not noise_sd else "varying" if parameters.noise_shape else "constant",
            "noise_sd": noise_sd,
            "grid": bool(grid_factors(fitted.posterior.points, prior.categorical)),
            "approximate": isinstance(fitted.posterior, LocalPosterior),
        }

    def save(self, path: str | Path) -> None:
        """Write the model file, a NumPy .npz archive in which nothing is pickled."""
        write_model(path, {"kind": self.kind, "model": self.to_state()})

    @classmethod
    def load(cls, path: str | Path) -> Kriging:
        """Read a file written by `save`, or the kriging inside an `Emulator`'s file."""
        with read_model(path) as state:
            if state["kind"] != cls.kind:
                raise InputError(f"{path} holds a {state['kind']} model. Read it with Emulator.load.")
            return cls.from_state(state["model"])

    def to_state(self) -> State:
        """What the model file holds."""
        self._require_fit()
        settings = self.get_params() | {
            "categorical": list(map(int, self.categorical)),
            "seed": int(self.seed),
        }
        return {
            "settings": settings,
            "members": [asdict(member) for member in self.ensemble_.members],
            "weights": self.ensemble_.weights,
            "features": list(getattr(self, "feature_names_in_", [])),
        }

    @classmethod
    def from_state(cls, state: State) -> Kriging:
        """The model whose `to_state` this is."""
        if "fitted" in state:  # Format 1 holds one model, along the axes.
            settings = state["settings"] | {"structure": "axes"}
            state = {"settings": settings, "members": [state["fitted"]], "weights": [1.0], "features": []}
        model = cls(**state["settings"])
        with one_thread():
            model.ensemble_ = Ensemble(tuple(map(_member, state["members"])), tuple(state["weights"]))
        model._remember_features(model.ensemble_.members[0].sample.points.shape[1], state["features"])
        return model

    @property
    def fitted(self) -> Fitted:
        """The heaviest member's internals, for this package's own use."""
        self._require_fit()
        return self.ensemble_.members[0]

    def _sample(self, X: ArrayLike, y: ArrayLike) -> Sample:
        sample = Sample.folding(*self._training_data(X, y))
        return sample if sample.replicated and self.noise != "none" else sample.single()


def _member(state: State) -> Fitted:
    found = state["parameters"]
    parts = {
        "scaling": Scaling.from_state(found["scaling"]),
        "terms": [tuple(term) for term in found["terms"]],
        "transform": Transform(**found["transform"]),
        "noise_shape": found["noise_shape"] and NoiseShape(**found["noise_shape"]),
        "directions": found.get("directions") and Directions(**found["directions"]),
    }
    whole: State = {
        "sample": Sample(**state["sample"]),
        "parameters": Parameters(**found | parts),
        "steps": tuple(state["steps"]),
    }
    return Fitted(**state | whole).checked()
