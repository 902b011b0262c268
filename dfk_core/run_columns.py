"""Columns that mean something in any table of runs or measurements, beside its factors and responses."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

BOOKKEEPING = ("run_id", "batch", "replication", "seed", "purpose", "status", "seconds", "reason")
"""The columns of a campaign's runs table that are neither factors nor responses."""

SHARED_NOISE = ("realisation", "realization", "seed")
"""Rows with the same value in one of these share their noise."""


def failed_rows(table: pd.DataFrame) -> NDArray[np.bool_]:
    """Where `status` says that the run failed or timed out, whatever number the row still holds."""
    if list(table.columns).count("status") != 1:
        return np.zeros(len(table), dtype=bool)
    said = table["status"].astype(str).str.match(r"\s*(fail|timed?[ _-]?out)", case=False, na=False)
    return said.to_numpy(dtype=bool, copy=True)
