"""Assertions for pytest and other test runners."""

from pathlib import Path

from flows.campaign import run_campaign
from flows.check.flow import Tolerance, check_campaign
from flows.config.paths import CampaignSource

__all__ = ["assert_unchanged", "assert_valid"]


def assert_unchanged(
    campaign: CampaignSource,
    baseline: str | Path,
    *,
    tolerance: Tolerance = None,
    alpha: float = 0.05,
    out: str | Path | None = None,
    max_runs: int | None = None,
) -> None:
    """Fail, saying where, unless the model is as it was in the baseline campaign.

    Parameters
    ----------
    campaign : path or dict
        The campaign that names today's model.
    baseline : path
        The folder of a finished campaign.
    tolerance, alpha, out, max_runs
        As for `flows.check_campaign`.

    Raises
    ------
    AssertionError
        With the check's summary, if it finds a change or is inconclusive.
    """
    __tracebackhide__ = True
    result = check_campaign(campaign, baseline, out, tolerance, alpha, max_runs=max_runs)
    if result.verdict != "unchanged":
        raise AssertionError(result.summary())


def assert_valid(campaign: CampaignSource, *, out: str | Path | None = None) -> None:
    """Fail unless the campaign's verdict is valid, or, where it has no tolerance, not-rejected.

    Parameters
    ----------
    campaign : path or dict
        A campaign with observations, in any form that `flows.run_campaign` takes.
    out : path, optional
        The campaign's folder. Runs that are stored there are not repeated.

    Raises
    ------
    AssertionError
        With the campaign's summary, for any other verdict.
    """
    __tracebackhide__ = True
    result = run_campaign(campaign, out)
    if result.verdict not in ("valid", "not-rejected"):
        raise AssertionError(result.summary())
