"""What scikit-learn asks of a regressor, without importing it: parameters, feature names and errors."""

from __future__ import annotations

import inspect
import sys
import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dfk_core.errors import InputError, suggest
from dfk_core.kriging.data import as_numbers, as_points
from dfk_core.kriging.kernels import Array


class Regressor(ABC):
    """The base of the emulators that scikit-learn's `clone`, `Pipeline` and `GridSearchCV` can drive.

    Attributes
    ----------
    n_features_in_ : int
        The number of factors seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if X was a DataFrame. A DataFrame with other names or another order is then refused.
    """

    n_features_in_: int
    feature_names_in_: NDArray[np.object_]

    @abstractmethod
    def predict(self, X: ArrayLike) -> Array: ...

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """The coefficient of determination, R squared, of the predictions at X."""
        observed = as_numbers(y, "y").ravel()
        missed, total = np.mean((observed - self.predict(X)) ** 2), observed.var()
        return float(1.0 - missed / total) if total else float(missed == 0)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change some of the constructor's arguments, which undoes any fit."""
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise InputError(f"{type(self).__name__} has no parameter '{name}'. {suggest(name, known)}")
            setattr(self, name, value)
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags  # Only scikit-learn calls this.

        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.get_params().items())})"

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            error = type("NotFittedError", (InputError, *_if_in_use("NotFittedError")), {})
            raise error(f"This {type(self).__name__} has not been fitted. Call fit(X, y) first.")

    def _training_data(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        if y is None:
            raise InputError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        points, values = as_points(_dense(X)), as_numbers(y, "y")
        if values.shape == (len(points), 1):
            for category in _if_in_use("DataConversionWarning"):
                warnings.warn(
                    "A column-vector y was passed when a 1d array was expected.", category, stacklevel=3
                )
        return points, values

    def _remember_features(self, count: int, names: list[str] | None) -> None:
        self.n_features_in_ = count
        vars(self).pop("feature_names_in_", None)
        if names:
            self.feature_names_in_ = np.array(names, dtype=object)

    def _checked_points(self, X: ArrayLike) -> Array:
        """X as an array (m, d), if it has the factors that `fit` saw."""
        self._require_fit()
        names, fitted = feature_names(X), list(getattr(self, "feature_names_in_", []))
        if names and fitted and names != fitted:
            raise InputError(_mismatch(names, fitted))
        points = as_numbers(_dense(X), "X")
        if points.ndim == 2 and points.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {points.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. X must have shape (points, {self.n_features_in_})."
            )
        return as_points(points, self.n_features_in_)


def feature_names(X: object) -> list[str] | None:
    """A DataFrame's column names, if they are all text."""
    names = list(getattr(X, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def _mismatch(names: list[str], fitted: list[str]) -> str:
    """In scikit-learn's words, which programs and its own checks look for."""
    lines = ["The feature names should match those that were passed during fit."]
    if unseen := sorted(set(names) - set(fitted)):
        lines += ["Feature names unseen at fit time:", *(f"- {name}" for name in unseen)]
    if missing := sorted(set(fitted) - set(names)):
        lines += ["Feature names seen at fit time, yet now missing:", *(f"- {name}" for name in missing)]
    if not unseen and not missing:
        lines.append("Feature names must be in the same order as they were in fit.")
    return "\n".join([*lines, f"Pass X[{fitted!r}]."])


def _dense(X: ArrayLike) -> ArrayLike:
    if sparse.issparse(X):
        raise InputError("X is a sparse matrix, which is not supported. Pass X.toarray().")
    return X


def _if_in_use(name: str) -> list[type]:
    """scikit-learn's class of this name, if the program uses scikit-learn."""
    module = sys.modules.get("sklearn.exceptions")
    return [getattr(module, name)] if module else []
