"""`Kriging`: the emulator, with scikit-learn's conventions."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from dfk_core.errors import InputError, suggest
from dfk_core.kriging.data import Sample, Scaling, as_numbers, as_points
from dfk_core.kriging.estimation import Parameters, Settings
from dfk_core.kriging.fitted import Fitted, LeaveOneOut
from dfk_core.kriging.interval_scale import grid_factors
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.local import LocalPosterior
from dfk_core.kriging.modelfile import State, read_model, write_model
from dfk_core.kriging.noise import NoiseShape
from dfk_core.kriging.solver import square_root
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


class Kriging:
    """A Gaussian-process emulator of a deterministic or noisy response.

    Whatever is "auto" is chosen from the data. `kernel` may be "gaussian", "matern52", "matern32" or
    "exponential"; `trend` "constant", "linear" or "quadratic"; `transform` "none" or "log"; and `noise`
    "none" (interpolate) or "constant". `categorical` lists the columns of X whose numbers are mere labels.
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
    ) -> None:
        self.kernel, self.trend, self.noise = kernel, trend, noise
        # scikit-learn would take an attribute named `transform` for a transformer's method.
        self.response_transform = transform
        self.categorical, self.seed = categorical, seed
        self._fitted: Fitted | None = None

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to points (n, d) and responses (n,). Repeated rows are replicates."""
        settings = Settings(**self.get_params())
        with one_thread():
            self._fitted = Fitted.afresh(self._sample(X, y), settings)
        return self

    def refit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to all the data so far. It is far quicker than `fit` when the earlier rows come first."""
        if self._fitted is None:
            return self.fit(X, y)
        with one_thread():
            self._fitted = self._fitted.updated(self._sample(X, y), Settings(**self.get_params()))
        return self

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The mean response (m,) at points (m, d), and on request its error's sd, without noise."""
        fitted, points = self.fitted, self._scaled(X)
        with one_thread():
            if not return_std:
                return fitted.response(points, fitted.level(points))
            level, variance = fitted.latent(points)
            return fitted.response(points, level), fitted.parameters.transform.sd(level, np.sqrt(variance))

    def noise_sd(self, X: ArrayLike) -> Array:
        """The sd (m,) of a single run about the mean response."""
        fitted, points = self.fitted, self._scaled(X)
        with one_thread():
            level = fitted.level(points)
            return fitted.noise_sd(points, level)

    def covariance(self, A: ArrayLike, B: ArrayLike | None = None) -> Array:
        """The covariance (m_A, m_B) of the errors in the mean response; to first order under a transform."""
        fitted, split = self.fitted, len(as_numbers(A, "X"))
        # Scaled together, so that a category that is new to the model is the same one in both.
        points = self._scaled(A if B is None else np.concatenate([as_numbers(A, "X"), as_numbers(B, "X")]))
        a, b = (points, points) if B is None else (points[:split], points[split:])
        _check_joint(a, b)
        with one_thread():
            level = fitted.level(points)
            slope = fitted.parameters.transform.slope(level)
            return slope[:split, None] * fitted.covariance(a, b) * slope[len(points) - len(b) :]

    def sample(self, X: ArrayLike, size: int = 1, seed: int | np.random.Generator = 0) -> Array:
        """Joint draws (size, m) of the mean response at points (m, d), given the data."""
        fitted, points = self.fitted, self._scaled(X)
        _check_joint(points, points)
        with one_thread():
            level = fitted.level(points)
            root = square_root(fitted.covariance(points, points))
            errors = np.random.default_rng(seed).standard_normal((size, root.shape[1])) @ root.T
            return fitted.response(points, level, errors)

    def rimse(self, points: ArrayLike) -> float:
        """The root of the mean predicted squared error over `points`."""
        return float(np.sqrt(np.mean(self.predict(points, return_std=True)[1] ** 2)))

    def leave_one_out(self) -> LeaveOneOut:
        """Each distinct point's estimate from the others, in closed form, in order of first appearance."""
        return self.fitted.leave_one_out()

    @property
    def points(self) -> Array:
        """The distinct points (n, d), in order of first appearance."""
        return self.fitted.sample.points.copy()

    def summary(self) -> dict[str, Any]:
        """What was chosen, as plain values. Length scales are in X's units, and None for categories."""
        fitted = self.fitted
        parameters, prior = fitted.parameters, fitted.posterior.prior
        noise_sd = float(
            np.sqrt(np.mean(fitted.noise_sd(fitted.posterior.points, fitted.posterior.values) ** 2))
        )
        scales = (prior.length_scales * parameters.scaling.span).tolist()
        return {
            "points": len(fitted.sample),
            "runs": int(fitted.sample.runs),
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
        write_model(path, {"kind": self.kind, "model": self.to_state()})

    @classmethod
    def load(cls, path: str | Path) -> Kriging:
        """Read a file written by `save`, or the kriging inside an `Emulator`'s file."""
        with read_model(path) as state:
            if state["kind"] != cls.kind:
                raise InputError(f"{path} holds a {state['kind']} model. Read it with Emulator.load.")
            return cls.from_state(state["model"])

    def to_state(self) -> State:
        settings = self.get_params() | {
            "categorical": list(map(int, self.categorical)),
            "seed": int(self.seed),
        }
        return {"settings": settings, "fitted": asdict(self.fitted)}

    @classmethod
    def from_state(cls, state: State) -> Kriging:
        fitted, found = state["fitted"], state["fitted"]["parameters"]
        labels = {int(column): values for column, values in found["scaling"]["labels"].items()}
        parts = {
            "scaling": Scaling(**found["scaling"] | {"labels": labels}),
            "terms": [tuple(term) for term in found["terms"]],
            "transform": Transform(**found["transform"]),
            "noise_shape": found["noise_shape"] and NoiseShape(**found["noise_shape"]),
        }
        whole = {
            "sample": Sample(**fitted["sample"]),
            "parameters": Parameters(**found | parts),
            "steps": tuple(fitted["steps"]),
        }
        model = cls(**state["settings"])
        with one_thread():
            model._fitted = Fitted(**fitted | whole).checked()
        return model

    @property
    def fitted(self) -> Fitted:
        """The internals, for this package's own use."""
        if self._fitted is None:
            raise InputError("This Kriging has not been fitted. Call fit(X, y) first.")
        return self._fitted

    def _sample(self, X: ArrayLike, y: ArrayLike) -> Sample:
        sample = Sample.folding(X, y)
        return sample if sample.replicated and self.noise != "none" else sample.single()

    def _scaled(self, X: ArrayLike) -> Array:
        return self.fitted.parameters.scaling(as_points(X, self.fitted.sample.points.shape[1]))

    # What scikit-learn's clone, Pipeline and cross_val_score ask of a regressor.

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """R squared."""
        observed = as_numbers(y, "y").ravel()
        missed, total = np.mean((observed - self.predict(X)) ** 2), observed.var()
        return float(1.0 - missed / total) if total else float(missed == 0)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {field.name: getattr(self, _attribute(field.name)) for field in fields(Settings)}

    def set_params(self, **params: Any) -> Self:
        for name, value in params.items():
            if name not in self.get_params():
                raise InputError(f"Kriging has no parameter '{name}'. {suggest(name, self.get_params())}")
            setattr(self, _attribute(name), value)
        self._fitted = None
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # only scikit-learn calls this

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        return f"Kriging({', '.join(f'{k}={v!r}' for k, v in self.get_params().items())})"


def _attribute(parameter: str) -> str:
    return "response_transform" if parameter == "transform" else parameter
