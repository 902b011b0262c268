"""Variogram models: a nugget plus nested structures.

A range is always the practical range, as in GSLIB and Barnes: the spherical model reaches its sill
there, and the exponential, Gaussian and Matern models 95% of it. Models with no sill pass through the
point (range, sill) and keep rising. Azimuths are in degrees, clockwise from north (the second axis).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.kernels import KERNELS, Array
from dfk_core.variogram.notation import read_terms

UNBOUNDED = ("linear", "power", "logarithmic")
KINDS = (*KERNELS, *UNBOUNDED, "polynomial")

# gstat's range in the kernel's length scales, where it is not the practical range.
_GSTAT_RANGE = {"exponential": 1.0, "gaussian": math.sqrt(2), "matern32": 3**-0.5, "matern52": 5**-0.5}


def ellipse_axes(azimuth: float, major: float, minor: float) -> Array:
    """The matrix (2, 2) that maps offsets on the ellipse, as rows, to the unit circle."""
    sine, cosine = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
    return np.array([[cosine / minor, sine / major], [-sine / minor, cosine / major]])


@dataclass(frozen=True)
class Structure:
    """One term of a variogram.

    Parameters
    ----------
    kind : str
        The model's name, such as "spherical", "exponential", "power" or "polynomial".
    sill : float
        The term's own (partial) sill.
    range : float
        With `minor`, it holds along `azimuth`.
    minor : float, optional
        The range across `azimuth`, in two dimensions.
    azimuth : float
        In degrees clockwise from north.
    exponent : float
        That of the power model.
    coefficients : tuple of float
        Those of the polynomial model: of r, r^2 and so on, for r = distance / range <= 1.
    """

    kind: str
    sill: float
    range: float
    minor: float | None = None
    azimuth: float = 0.0
    exponent: float = 1.0
    coefficients: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"There is no variogram model '{self.kind}'. {suggest(self.kind, KINDS)}")
        for name in ("sill", "range", "minor"):
            if (value := getattr(self, name)) is not None and not 1e-150 < value < 1e150:
                raise InputError(f"The {self.kind} model's {name} must be a positive number, not {value:g}.")
        if not math.isfinite(self.azimuth) or (self.azimuth and self.minor is None):
            raise InputError("An azimuth must be a number, and needs `minor`, the range across it.")
        if not 0 < self.exponent < 2 or (self.exponent != 1 and self.kind != "power"):
            raise InputError("Only the power model has an exponent, and it must lie between 0 and 2.")
        object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))
        if (self.kind == "polynomial") != bool(self.coefficients):
            raise InputError("The polynomial model needs coefficients, and no other model has them.")
        if self.coefficients and not abs(sum(self.coefficients) - 1) < 1e-4:
            raise InputError("A polynomial's coefficients must sum to 1, so that it ends at its sill.")

    def shape(self, r: ArrayLike) -> Array:
        """The semivariance for a sill of 1, at r = distance / range."""
        r = as_floats(r)
        if self.kind in KERNELS:
            return KERNELS[self.kind].variogram(r * KERNELS[self.kind].practical_range)
        if self.kind == "polynomial":
            return np.asarray(np.polynomial.polynomial.polyval(np.minimum(r, 1.0), (0.0, *self.coefficients)))
        # De Wijs's log(r) is no variogram of points; log(1 + r) is, and has the same slope far out.
        return np.log1p(r) / math.log(2) if self.kind == "logarithmic" else r**self.exponent

    def axes(self, dimensions: int = 2) -> Array:
        """The matrix that turns offsets, as rows, into units of the range."""
        if self.minor is None:
            return np.eye(dimensions) / self.range
        if dimensions != 2:
            raise InputError(f"An anisotropic variogram needs two coordinates, not {dimensions}.")
        return ellipse_axes(self.azimuth, self.range, self.minor)

    def parameters(self) -> dict[str, str]:
        """The parameters that apply to this structure, by name, as its text spells them."""
        words = {"sill": f"{self.sill:.6g}", "range": f"{self.range:.6g}"}
        if self.minor is not None:
            words |= {"minor": f"{self.minor:.6g}", "azimuth": f"{self.azimuth:.4g}"}
        if self.kind == "power":
            words["exponent"] = f"{self.exponent:.6g}"
        if self.coefficients:
            words["coefficients"] = f"[{', '.join(f'{c:.12g}' for c in self.coefficients)}]"
        return words

    def __str__(self) -> str:
        words = [f"{name}={value}" for name, value in self.parameters().items()]
        return f"{self.kind}({', '.join(words)})"

    def convention(self) -> str:
        """What this structure's range means."""
        if self.kind in _GSTAT_RANGE:
            theirs = self.range / KERNELS[self.kind].practical_range * _GSTAT_RANGE[self.kind]
            return f"The {self.kind} range is practical (95% of the sill); gstat's would be {theirs:.6g}."
        if self.kind in UNBOUNDED:
            return f"The {self.kind} model has no sill: it passes through (range, sill) and keeps rising."
        return f"The {self.kind} range is where the sill is reached."


@dataclass(frozen=True)
class Variogram:
    """The sum of a nugget and structures. `str` gives the text that `Variogram.parse` reads.

    Parameters
    ----------
    structures : tuple of Structure
    nugget : float
        The jump in the semivariance at the least distance above zero.
    """

    structures: tuple[Structure, ...] = ()
    nugget: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", tuple(self.structures))
        if not 0 <= self.nugget < 1e150:
            raise InputError(f"The nugget must be zero or a positive number, not {self.nugget:g}.")
        if not self.structures and not self.nugget:
            raise InputError("A variogram needs a structure or a nugget above zero.")

    @staticmethod
    def parse(model: str | Variogram) -> Variogram:
        """From text such as "nugget(0.05) + spherical(sill=0.59, range=900)"."""
        if isinstance(model, Variogram):
            return model
        terms = read_terms(model, KINDS)
        structures = tuple(Structure(kind, **given) for kind, given in terms if kind != "nugget")
        return Variogram(structures, sum(given["sill"] for kind, given in terms if kind == "nugget"))

    @property
    def bounded(self) -> bool:
        return all(part.kind not in UNBOUNDED for part in self.structures)

    @property
    def sill(self) -> float:
        """The total sill, nugget included; infinite for a model with none."""
        return self.nugget + sum(part.sill for part in self.structures) if self.bounded else math.inf

    @property
    def longest(self) -> Structure | None:
        """The structure that reaches farthest."""
        return max(self.structures, key=lambda part: max(part.range, part.minor or 0), default=None)

    def __call__(self, distance: ArrayLike, azimuth: float | None = None) -> Array:
        """Semivariances at distances along an azimuth; by default, along each structure's own."""
        h = as_floats(distance)
        total = np.full(h.shape, float(self.nugget))
        for part in self.structures:
            angle = math.radians(part.azimuth if azimuth is None else azimuth)
            stretch = np.linalg.norm([math.sin(angle), math.cos(angle)] @ part.axes())
            total += part.sill * part.shape(h * stretch)
        return np.where(h == 0, 0.0, total)

    def matrix(self, a: Array, b: Array) -> Array:
        """Semivariances (n, m) between points (n, d) and (m, d)."""
        a, b = as_floats(a), as_floats(b)
        a, b = a - a[0], b - a[0]  # Coordinates in the millions would lose digits when rotated.
        distance = cdist(a, b)
        total = np.full(distance.shape, float(self.nugget))
        for part in self.structures:
            axes = part.axes(a.shape[1])
            r = distance / part.range if part.minor is None else cdist(a @ axes, b @ axes)
            total += part.sill * part.shape(r)
        total[distance == 0] = 0.0
        return total

    def within(self, offsets: Array) -> float:
        """The mean semivariance in a block of these offsets (k, d); 0 in a point."""
        if len(offsets) == 1:
            return 0.0
        # The points stand for a continuum, in which the nugget parts every pair (as in gstat and GSLIB).
        return float(self.matrix(offsets, offsets).mean()) + self.nugget / len(offsets)

    def scaled(self, factor: float) -> Variogram:
        """The same model with its nugget and sills multiplied by `factor`."""
        parts = tuple(replace(part, sill=part.sill * factor) for part in self.structures)
        return Variogram(parts, self.nugget * factor)

    def always_valid(self, dimensions: int) -> bool:
        """Whether theory rules out a negative variance, whatever the points."""
        kinds = {part.kind for part in self.structures}
        return "polynomial" not in kinds and (dimensions <= 3 or "spherical" not in kinds)

    def is_valid(self, points: Array) -> bool:
        """Whether no contrast of values at these points (n, d) gets a negative variance."""
        if self.always_valid(points.shape[1]):
            return True
        gamma = self.matrix(points, points)
        eigenvalues = np.linalg.eigvalsh(gamma[:, :1] + gamma[:1, :] - gamma)
        return bool(eigenvalues[0] >= -1e-11 * np.abs(eigenvalues).max())

    def convention(self) -> str:
        """What the ranges mean, in words."""
        return " ".join(dict.fromkeys(part.convention() for part in self.structures))

    def __str__(self) -> str:
        return " + ".join([f"nugget({self.nugget:.6g})"] * bool(self.nugget) + [*map(str, self.structures)])
