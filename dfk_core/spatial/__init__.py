"""Kriged maps and conditional simulation of one variable in two dimensions. See docs/spatial.md."""

from dfk_core.spatial.annealing import anneal
from dfk_core.spatial.grid import Grid, block_offsets
from dfk_core.spatial.gridfiles import GridFile, read_grids, write_esri, write_gslib
from dfk_core.spatial.kriging import CrossValidation, Exceedance, Kriged, krige, krige_indicators
from dfk_core.spatial.realisations import Simulation
from dfk_core.spatial.search import Search
from dfk_core.spatial.selection import Choice, Fitting, choose_variogram
from dfk_core.spatial.sequential import simulate_gaussian, simulate_indicator
from dfk_core.spatial.summaries import Combined, Description, combine, describe
from dfk_core.spatial.transforms import NormalScores
from dfk_core.variogram.samples import Samples

__all__ = [
    "Choice",
    "Combined",
    "CrossValidation",
    "Description",
    "Exceedance",
    "Fitting",
    "Grid",
    "GridFile",
    "Kriged",
    "NormalScores",
    "Samples",
    "Search",
    "Simulation",
    "anneal",
    "block_offsets",
    "choose_variogram",
    "combine",
    "describe",
    "krige",
    "krige_indicators",
    "read_grids",
    "simulate_gaussian",
    "simulate_indicator",
    "write_esri",
    "write_gslib",
]
