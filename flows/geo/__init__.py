"""What the `dfk geo` commands do, as functions of the same names. docs/spatial.md describes them."""

from flows.geo.combination import combine
from flows.geo.description import describe
from flows.geo.kriging import krige
from flows.geo.result import SpatialResult
from flows.geo.simulation import simulate
from flows.geo.variography import variogram

__all__ = ["SpatialResult", "combine", "describe", "krige", "simulate", "variogram"]
