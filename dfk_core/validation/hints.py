"""Signs in the data of an error that was not declared, each with the option that declares it."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.results import Region

_GROUP_NAMES = re.compile(
    r"(?<![a-z])(specimen|sample|coupon|subject|patient|animal|day|date|session|shift|batch|lot|operator|"
    r"lab|laboratory|instrument|sensor|rig|plate|experiment|group|zone)s?(id)?(?![a-z])"
)
# A hint is only a warning, but one that is given often is not read.
_LEVEL = 0.01


def undeclared_errors(
    assessment: Assessment, region: Region | None, table: pd.DataFrame, used: Collection[str]
) -> list[str]:
    """Warnings for one response. `used` names the columns of the observed `table` that have a role."""
    analysis = assessment.analysis
    data, model = analysis.data, analysis.data.model
    notes: list[str] = []
    if data.exact or not analysis.testable:
        return notes
    gaps = data.observed - data.level[data.site_of]
    if model.group is None:
        scores = gaps / np.sqrt(analysis.errors.band_noise.single)[data.site_of]
        unused = table.iloc[data.readings.places].drop(columns=list(used), errors="ignore")
        for name, column in unused.items():
            if _marks_groups(str(name), column, scores):
                notes.append(
                    f"The observed table has a column '{name}' that was not used. If rows with the same "
                    f"{name} share an error, the verdict is too confident: name it with --group (group:)."
                )
    if (
        not model.fitted
        and len(data.sites) > 2
        and not data.whole
        and _absorbed(gaps, data.level[data.site_of])
    ):
        notes.append(
            "The differences cancel almost exactly, as they do when a model is fitted to the same data. "
            "If it was, give the number of parameters with --fitted (fitted:)."
        )
    if assessment.verdict != "invalid" or region is None or notes or data.events or not analysis.rejected:
        return notes
    if model.group is None and _repeats_too_alike(assessment):
        notes.append(
            "Repeats agree far better than neighbouring sites do, with no pattern among the sites. If a "
            "site's repeats are readings of one specimen, label them in a column and name it with --group "
            "(group:)."
        )
    elif (
        assessment.tolerance is None
        and not (model.systematic_sd or model.numerical_sd)
        and _uniform(assessment)
    ):
        notes.append(
            "The difference is about the same everywhere, as an instrument's offset would be. If the "
            "instrument's uncertainty is known, declare it with --systematic-sd (systematic_sd:)."
        )
    return notes


def _marks_groups(name: str, column: pd.Series, scores: Array) -> bool:
    """Whether a column's values repeat, and its name or an analysis of variance says they are groups."""
    labels, values = pd.factorize(column.astype(str))
    if not 2 <= len(values) <= len(labels) / 2:
        return False
    if _GROUP_NAMES.search(name.casefold()):
        return True
    groups = Groups.of(scores, labels, len(values))
    between = np.sum(groups.count * (groups.mean - scores.mean()) ** 2) / (len(values) - 1)
    within = groups.squares.sum() / groups.dof.sum() + 1e-300
    return bool(fdtrc(len(values) - 1, groups.dof.sum(), between / within) < _LEVEL)


def _absorbed(gaps: Array, level: Array) -> bool:
    """Whether the gaps are all but orthogonal to a constant or to the model, as least squares leaves them."""
    size = np.linalg.norm(gaps)
    for direction in (np.ones(len(gaps)), level):
        # By chance, the cosine is this small about once in a thousand times.
        if abs(gaps @ direction) < 1e-3 * size * np.linalg.norm(direction) / np.sqrt(len(gaps)):
            return True
    return False


def _repeats_too_alike(assessment: Assessment) -> bool:
    data, noise = assessment.analysis.data, assessment.analysis.errors.band_noise
    if len(data.sites) < 4 or data.measured.dof.sum() < len(data.sites):
        return False
    scores = data.difference / np.sqrt(noise.difference)
    steps = np.mean((scores - scores[data.sites.neighbours[:, 0]]) ** 2) / 2
    patternless = steps > np.mean(scores**2) / 2
    return bool(patternless and fdtrc(len(scores) / 2, data.measured.dof.sum(), steps) < _LEVEL)


def _uniform(assessment: Assessment) -> bool:
    """Whether the band leaves room for one constant, other than zero, at every point."""
    band = assessment.analysis.band
    assert band is not None
    low, high = band.lower.max(), band.upper.min()
    return bool(low <= high and (band.lower.min() > 0 or band.upper.max() < 0))
