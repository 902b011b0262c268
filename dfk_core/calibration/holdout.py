"""Which observations tune the parameters, and which judge the result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from dfk_core.amounts import Amount
from dfk_core.calibration.problem import Mask, Places, Problem
from dfk_core.errors import InputError, suggest
from dfk_core.words import counted

Method = Literal["none", "share", "file", "cross-validation"]
SPLITS = ("sites", "groups", "later")
CROSS_VALIDATION = "cross-validation"

_USUAL_SHARE = 0.25
_FOLDS = 5
# With fewer units than this, a quarter of them can neither be spared nor carry a verdict.
_ENOUGH_UNITS = 100
_LEAST_CURVES = 4


@dataclass(frozen=True)
class Holdout:
    """`folds` has a mask of held-out rows for each fit that judges. Only cross-validation has several."""

    method: Method
    description: str
    folds: list[Mask]

    def fitted(self, rows: int) -> Mask:
        """The rows from which the reported parameters come."""
        return ~self.folds[0] if self.method in ("share", "file") else np.ones(rows, dtype=bool)


def parse_holdout(holdout: object) -> float | str | None:
    """A share from 0 to below 1, "cross-validation", or None to let the data decide."""
    if holdout is None or holdout == CROSS_VALIDATION:
        return None if holdout is None else CROSS_VALIDATION
    try:
        amount = Amount.parse(holdout, "holdout", allow_zero=True)
        share = amount.value / 100 if amount.percent else amount.value
    except InputError:
        share = np.inf
    if share >= 1:
        raise InputError(
            f"The holdout is {holdout!r}. Give a share such as 25%, 0 to fit all the data, "
            f"or {CROSS_VALIDATION}."
        )
    return share


def plan_holdout(problem: Problem, holdout: object, split: str | None) -> Holdout:
    """Split the observations. Replicates, the rows of a group and neighbours in time stay together."""
    share = parse_holdout(holdout)
    if split is not None and split not in SPLITS:
        raise InputError(f"The split is {split!r}. {suggest(split, SPLITS)}")
    if share == 0:
        return Holdout("none", "None of the observations was held out", [])
    noun, unit = _units(problem, split)
    count = int(unit.max()) + 1
    if count < 2:
        raise InputError(
            f"There is only one {noun}, so none can be held out. Measure more, or set the holdout to 0 to "
            "fit without a verdict on unseen data."
        )
    in_time = noun == "index value"
    if share == CROSS_VALIDATION or (share is None and split != "later" and count < _ENOUGH_UNITS):
        folds = min(_FOLDS, count)
        fold_of = np.arange(count) * folds // count if in_time else _dealt(problem, count) % folds
        masks = [(fold_of[unit] == fold) & (unit >= 0) for fold in range(folds)]
        what = "stretch of the record" if in_time else noun
        return Holdout("cross-validation", f"Each {what} was held out in one of {folds} fits", masks)
    held = int(np.clip(round(count * float(share or _USUAL_SHARE)), 1, count - 1))
    if in_time:
        description = f"The last {held:,} of {count:,} values of '{problem.index}' were held out"
        return Holdout("share", description, [unit >= count - held])
    chosen = np.isin(_dealt(problem, count), ((np.arange(held) + 0.5) * count / held).astype(int))
    return Holdout("share", f"{held:,} of {counted(count, noun)} were held out", [chosen[unit]])


def unseen(fitted: pd.DataFrame, held: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """The held-out rows that are no copies of fitted ones, and a warning if some were."""

    def keys(table: pd.DataFrame) -> pd.Series:
        # To six digits, so that a copy that was saved again is still known.
        text = table[columns].map(lambda v: f"{v:.6g}" if isinstance(v, float | int) else str(v))
        return pd.util.hash_pandas_object(text, index=False)

    copies = keys(held).isin(keys(fitted)).to_numpy()
    # Counts and rounded readings repeat by chance, as they then do within the fitted rows.
    by_chance = keys(fitted).duplicated().mean()
    if copies.mean() <= min(3 * by_chance, 0.95):
        return held, []
    warning = (
        f"{copies.sum():,} of the {len(held):,} held-out rows also tune the parameters, so they are left out "
        "of the verdict."
    )
    return held[~copies], [warning]


def _units(problem: Problem, split: str | None) -> tuple[str, Places]:
    """What is held out whole, and each row's number among those. A row with -1 is never held out."""
    table, index = problem.observed, problem.index
    group = next(iter(problem.errors.values())).group
    has_curves = any(rows.stamps is not None for rows in problem.rows.values())
    if split == "groups" and group is None:
        raise InputError("A split by groups needs `group`, the column that labels specimens or days.")
    if split == "later" and not has_curves:
        raise InputError("The later part of a record can be held out only along an `index`, such as time.")
    least = _LEAST_CURVES if has_curves else 2
    if group is not None and (split == "groups" or (split is None and table[group].nunique() >= least)):
        return "group", pd.factorize(table[group], sort=True, use_na_sentinel=False)[0]
    if split == "sites" or (split is None and len(problem.sites) > least - has_curves):
        return "site", problem.site_of
    if has_curves:
        return "index value", pd.factorize(table[index], sort=True)[0]
    order = np.lexsort([*(table[name] for name in problem.responses), problem.site_of])
    return "measurement", np.argsort(order)


def _dealt(problem: Problem, count: int) -> Places:
    """Each unit's place in an order from which every few units spread over the factors."""
    rng = np.random.default_rng(problem.seed)
    if len(problem.sites) == count and len(problem.factors) == 1:
        return np.arange(count)[:: rng.choice([1, -1])]
    return rng.permutation(count)
