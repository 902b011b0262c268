"""Variograms in any number of dimensions, and kriging from them. See docs/variograms.md."""

from dfk_core.variogram.anisotropy import Rose, fit_anisotropic, range_rose
from dfk_core.variogram.empirical import EmpiricalVariogram, directional_variograms, empirical_variogram
from dfk_core.variogram.fitting import VariogramFit, fit_variogram
from dfk_core.variogram.kriging import Estimates, VariogramKriging
from dfk_core.variogram.models import Structure, Variogram
from dfk_core.variogram.polynomial import fit_polynomial
from dfk_core.variogram.samples import Samples

__all__ = [
    "EmpiricalVariogram",
    "Estimates",
    "Rose",
    "Samples",
    "Structure",
    "Variogram",
    "VariogramFit",
    "VariogramKriging",
    "directional_variograms",
    "empirical_variogram",
    "fit_anisotropic",
    "fit_polynomial",
    "fit_variogram",
    "range_rose",
]
