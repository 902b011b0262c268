"""A campaign's observations, and what its `validation` block declares about them, read and checked."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE
from dfk_core.tables import column_key, read_table
from flows.config.campaign_file import Campaign
from flows.config.schema import ValidationSpec
from simulators.run_table import read_runs
from simulators.sources import digest

BY_RESPONSE = ("tolerance", "noise_sd", "systematic_sd", "numerical_sd")
"""The keys that hold one amount, or one for each response."""


@dataclass(frozen=True)
class Observations:
    """`file_hash` is empty for a folder of Parquet files, which is never answered from a cached result."""

    path: Path
    frame: pd.DataFrame
    file_hash: str
    notes: tuple[str, ...]

    @property
    def content_hash(self) -> str:
        return self.file_hash or hashlib.sha256(self.frame.to_csv().encode()).hexdigest()


def check_declarations(campaign: Campaign, validation: ValidationSpec, space: FactorSpace) -> None:
    """Refuse a tolerance, an error or a criterion that the verdict could not use, before any run."""
    from dfk_core.validation.criteria import parse_criteria
    from dfk_core.validation.errors.model import ErrorModel
    from dfk_core.validation.inputs import by_response, check_alpha

    spec = campaign.spec
    settings = [*space.names, spec.index] if spec.index else space.names
    checks: dict[str, Callable[[], object]] = {
        key: partial(by_response, getattr(validation, key), spec.responses, key.replace("_", " "))
        for key in BY_RESPONSE
    }
    checks["alpha"] = partial(check_alpha, validation.alpha)
    checks["criteria"] = partial(parse_criteria, validation.criteria, spec.responses)
    for key in ("setting_sd", "group"):
        checks[key] = partial(
            ErrorModel.by_response, spec.responses, settings, **{key: getattr(validation, key)}
        )
    for key, check in checks.items():
        try:
            check()
        except InputError as error:
            raise campaign.fault(("validation", key), error) from None
    if spec.index is None:
        if validation.correlation is not None:
            raise campaign.fault(("validation", "correlation"), "is of errors along an index. Name the index")
        if "within" in str(validation.tolerance).split():
            raise campaign.fault(("validation", "tolerance"), "is a tube round a curve. Name the index")


def read_observations(
    campaign: Campaign, validation: ValidationSpec, space: FactorSpace, block: str = "validation"
) -> Observations:
    """The rows that hold a measurement, with the factors of `space` as a simulator would be given them.

    `block` is the key under which the campaign file names the table.
    """
    responses, index = campaign.spec.responses, campaign.spec.index
    path = campaign.file(validation.observations)
    if not path.exists():
        raise campaign.fault((block, "observations"), f"there is no {path}")
    file_hash = digest(path) if path.is_file() else ""
    amounts = [getattr(validation, key) for key in BY_RESPONSE]
    named = {name for given in amounts if isinstance(given, dict) for name in given}
    # With several responses, those that nobody measured may be left out, and the index with the curves.
    optional = [name for name in (*responses, index) if name and name not in named and len(responses) > 1]
    groups = [validation.group] if validation.group else []
    table = read_runs(path, space, responses, validation.read, optional, groups, index, censored=responses)
    if validation.group and validation.group not in table.frame:
        raise campaign.fault(("validation", "group"), f"{path} has no column '{validation.group}'")

    measured = [name for name in responses if name in table.frame and table.frame[name].notna().any()]
    if lacking := sorted(named - set(measured)) or ([] if measured else responses):
        raise InputError(f"{path} has no measurements of {' or '.join(repr(name) for name in lacking)}.")
    unmeasured = [name for name in responses if name not in measured]
    notes = [f"{path} has no measurements of '{name}', so it is not validated." for name in unmeasured]
    if outside := int((~space.allows(table.frame)).sum()):
        notes.append(
            f"{path}: {outside} of {len(table.frame)} rows do not meet the constraints. The simulator is "
            "asked to run there all the same, since they were measured."
        )
    wanted = dict.fromkeys([*space.names, index, *groups, *measured])
    kept = [name for name in wanted if name is not None and name in table.frame]
    frame = table.frame.dropna(subset=measured, how="all")[kept]
    if not (groups or index):
        frame = frame.join(_other_columns(path, validation, [*kept, *responses]))
    return Observations(path, frame, file_hash, (*table.notes, *notes))


def _other_columns(path: Path, validation: ValidationSpec, used: list[str]) -> pd.DataFrame:
    """The columns that have no role, among which the verdict looks for a group that was not declared."""
    taken = {column_key(name) for name in (*used, *BOOKKEEPING, *SHARED_NOISE)}
    try:
        frame = read_table(path, options=validation.read.options()).frame
    except InputError:  # A fault in a column that is not needed must not stop the campaign.
        return pd.DataFrame()
    return frame[[name for name in frame if column_key(name) not in taken]]
