"""Which of the columns that two tables of curves share are factors, when the caller has not said."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from dfk_core.curves.tables import RUN_LABELS, curve_columns
from dfk_core.tables.curve_columns import curve_factors
from dfk_core.validation.factors import shared_columns


def infer_curve_factors(
    observed: pd.DataFrame, simulated: pd.DataFrame, index: str, exclude: Iterable[str | None]
) -> list[str]:
    """The shared columns that are constant along each curve. The others are histories themselves."""
    curves = [*curve_columns(observed), *curve_columns(simulated)]
    shared = shared_columns(observed, simulated, [index, *exclude, *curves, *RUN_LABELS])
    factors = curve_factors(simulated, index, shared) if index in simulated else shared
    if index not in observed:
        return factors
    # What the model holds constant, such as the room's temperature, may have been logged as it varied.
    steady = curve_factors(observed, index, factors)
    return [name for name in factors if name in steady or simulated[name].nunique() > 1]
