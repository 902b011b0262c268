"""The numbers behind the plots, thinned so that a long record gives a small result."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dfk_core.amounts import Tolerance
from dfk_core.curves.curve import Array
from dfk_core.validation.histories.axis import Axis
from dfk_core.validation.histories.judgement import SiteFinding
from dfk_core.validation.histories.results import Trace
from dfk_core.validation.histories.tube import tube

MOST_POINTS = 2000
MOST_RECORDS = 10


def extremes(values: Array, most: int = MOST_POINTS) -> NDArray[np.intp]:
    """The places to keep: the ends, and the lowest and the highest value of each short stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    length = -(-len(values) // (most // 2 - 1))
    stretches = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    first = length * np.arange(len(stretches))
    places = [[0, len(values) - 1], first + stretches.argmin(axis=1), first + stretches.argmax(axis=1)]
    return np.unique(np.concatenate(places).clip(max=len(values) - 1))


def band_points(site: SiteFinding) -> tuple[NDArray[np.intp], Array, Array]:
    """The band, thinned: the place of each window's middle among the readings, its mean and its margin."""
    if site.band is None:
        return np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
    kept = extremes(site.band.estimate)
    return (
        site.band.windows.middle[kept].astype(np.intp),
        site.band.estimate[kept],
        site.band.half_width[kept],
    )


def trace(site: SiteFinding, tolerance: Tolerance | None, axis: Axis) -> Trace:
    """What the report draws of one site."""
    wholes = [record.whole.curve for record in site.experiment.records[:MOST_RECORDS]]
    records = []
    for curve in wholes:
        kept = extremes(curve.values, MOST_POINTS // len(wholes))
        records.append({"index": axis.stamps(curve.index[kept]), "observed": curve.values[kept].tolist()})
    model = site.experiment.reference.mean
    drawn = extremes(model.values)
    edges = tube(model, tolerance, model.index[drawn]) if tolerance else None
    gaps = site.profile
    kept = extremes(gaps.gap)
    middles, estimate, margin = band_points(site)
    return Trace(
        factors=site.experiment.factors,
        records=records,
        model_index=axis.stamps(model.index[drawn], exact=True),
        model=model.values[drawn].tolist(),
        tube_lower=edges[0].tolist() if edges else None,
        tube_upper=edges[1].tolist() if edges else None,
        index=axis.stamps(gaps.at[kept]),
        gap=gaps.gap[kept].tolist(),
        gap_lower=gaps.low[kept].tolist() if tolerance else None,
        gap_upper=gaps.high[kept].tolist() if tolerance else None,
        band_index=axis.stamps(gaps.at[middles]),
        estimate=estimate.tolist(),
        lower=(estimate - margin).tolist(),
        upper=(estimate + margin).tolist(),
    )
