"""Do runs fail today that succeeded in the baseline, and is that a change?"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.stats import binom

from dfk_core.validation.versions.results import Finding


def judge_failures(before: Sequence[str], now: Sequence[str], alpha: float) -> Finding:
    """The finding from the runs' statuses alone.

    A model that fails at random trades old failures for new ones, so where some runs were mended only an
    excess of new failures is a change (McNemar's exact test). A time-out may only mean a busy machine.

    Parameters
    ----------
    before, now : sequence of str
        Each run's status in the two versions: "ok", "failed" or "timeout".
    alpha : float
        The level of the test.
    """
    was_ok = np.asarray(before) == "ok"
    status = np.asarray(now)
    lost = int(np.sum(was_ok & (status != "ok")))
    crashed = int(np.sum(was_ok & (status == "failed")))
    mended = int(np.sum(~was_ok & (status == "ok")))
    if crashed and (not mended or binom.sf(crashed - 1, crashed + mended, 0.5) < alpha):
        return "changed"
    return "inconclusive" if crashed < lost else "unchanged"


def failures_decide(values: str, failures: str) -> bool:
    """Whether the finding on failed runs, not that on the responses' values, is the finding overall."""
    return failures != "unchanged" and values != "changed"
