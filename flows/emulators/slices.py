"""An emulator's predictions along each factor in turn, through one point."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dfk_core.design.space import Factor
from dfk_core.kriging import ExtrapolationWarning
from flows.emulators.load import Predictor
from flows.emulators.predict import predict

_POINTS = 61
# A distribution is followed over its middle 99%.
_TAIL = 0.005


def values_along(factor: Factor, count: int) -> NDArray[Any]:
    """At most `count` different values, spread over the factor in ascending order."""
    tail = 0.0 if factor.distribution is None else _TAIL
    return pd.unique(factor.decode(np.linspace(tail, 1 - tail, count)))


def predict_slices(emulator: Predictor, point: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each factor, the table of `predict` as that factor moves and the others stay at the one `point`.

    Where a constraint is broken or the simulator fails, the predictions are NaN.
    """
    names = emulator.space.names
    lines = {}
    for factor in emulator.space.factors:
        values = values_along(factor, _POINTS)
        lines[factor.name] = point[names].iloc[[0] * len(values)].assign(**{factor.name: values})
    points = pd.concat(lines)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        table = predict(emulator, points, response=emulator.response).table
    table.loc[~emulator.domain.allows(points), table.columns.difference(names)] = np.nan
    return {name: table.loc[name] for name in names}
