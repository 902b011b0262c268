"""All that a campaign reads, checked before any run or server starts."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.stopping import StoppingRules
from flows.config.campaign_file import Campaign, load_campaign
from flows.config.paths import CampaignSource, output_folder
from flows.config.yaml_reader import Key
from flows.store.audit_record import trusted_fingerprint
from simulators.registry import prepare
from simulators.run_table import read_finished_runs, read_runs
from simulators.simulator import Simulator
from simulators.sources import digest
from simulators.worksheet import Worksheet


@dataclass(frozen=True)
class Inputs:
    campaign: Campaign
    folder: Path
    simulator: Simulator
    rules: StoppingRules
    notes: tuple[str, ...]
    hashes: dict[str, str]
    """Of the campaign file and the tables, each taken before it was read."""
    observed: pd.DataFrame | None = None
    observations_hash: str | None = None
    table: pd.DataFrame | None = None
    """The runs of a `table` simulator."""
    worksheet: Worksheet | None = None

    @property
    def noisy(self) -> bool:
        """As the campaign says, or else if the simulator takes the seed."""
        deterministic = self.campaign.spec.simulator.deterministic
        return self.simulator.takes_seed if deterministic is None else not deterministic


def read_inputs(
    campaign: Campaign | CampaignSource, out: str | Path | None, observations: bool = True
) -> Inputs:
    campaign = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    name_tables = campaign.document.name_tables
    try:
        inputs = _read(campaign, out, observations)
    except InputError as error:
        error.args = (name_tables(str(error)),)
        raise
    return replace(inputs, notes=tuple(map(name_tables, inputs.notes)))


def _read(campaign: Campaign, out: str | Path | None, observations: bool) -> Inputs:
    spec, simulator = campaign.spec, campaign.spec.simulator
    folder = output_folder(campaign.path, out)
    limits = spec.stop.model_dump()
    rules = _at(campaign, ("stop",), lambda: StoppingRules(max_seconds=limits.pop("max_time"), **limits))
    try:
        prepared = prepare(simulator, campaign.space.names, spec.responses, campaign.path.parent, spec.index)
    except InputError as error:
        raise InputError(f"{campaign.document.where(('simulator', simulator.kind))}: {error}") from None
    prepared.keep_fingerprint_of(_stored_provenance(folder))
    at_once = spec.execution.at_once(simulator.max_concurrent)
    prepared.fingerprint = trusted_fingerprint(folder, prepared.fingerprint, at_once)
    inputs = Inputs(
        campaign, folder, prepared, rules, tuple(prepared.notes), {str(campaign.path): campaign.sha}
    )
    if simulator.table:
        path = campaign.file(simulator.table)
        table = read_finished_runs(path, campaign.space, spec.responses, simulator.read, spec.index)
        inputs = replace(inputs, table=table.frame, notes=inputs.notes + table.notes)
    if simulator.manual:
        path = folder / "manual.csv" if simulator.manual is True else campaign.file(simulator.manual)
        inputs.hashes[str(path)] = digest(path) if path.is_file() else ""
        sheet = Worksheet(path, campaign.space, spec.responses, simulator.read, spec.index)
        inputs.hashes.update(sheet.hashes)
        inputs = replace(inputs, worksheet=sheet, notes=(*inputs.notes, *sheet.notes))
    return _with_observations(inputs) if observations else inputs


def _stored_provenance(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / "result.json").read_bytes())["provenance"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _with_observations(inputs: Inputs) -> Inputs:
    campaign = inputs.campaign
    validation, responses = campaign.spec.validation, campaign.spec.responses
    if validation is None:
        return inputs
    from dfk_core.validation.inputs import check_alpha, parse_tolerance

    _at(campaign, ("validation", "alpha"), lambda: check_alpha(validation.alpha))
    if validation.realisations and (inputs.table is not None or not inputs.noisy):
        cause = "needs a noisy simulator that takes the seed. A table has a 'realisation' column instead"
        raise campaign.fault(("validation", "realisations"), cause)
    named = set()
    for key in ("tolerance", "noise_sd"):
        given = getattr(validation, key)
        named |= set(given) if isinstance(given, dict) else set()
        for amount in given.values() if isinstance(given, dict) else [given]:
            if amount is not None:
                check = partial(parse_tolerance, amount, name=key, allow_zero=key == "noise_sd")
                _at(campaign, ("validation", key), check)
    path = campaign.file(validation.observations)
    if not path.exists():
        raise campaign.fault(("validation", "observations"), f"there is no {path}")
    # A folder of Parquet files has no one hash, so its campaign is never answered from its cached result.
    sha = inputs.hashes[str(path)] = digest(path) if path.is_file() else ""
    # With several responses, those that nobody measured may be left out.
    optional = [name for name in responses if name not in named and len(responses) > 1]
    table = read_runs(path, campaign.space, responses, validation.read, optional)
    measured = [name for name in responses if name in table.frame and table.frame[name].notna().any()]
    if lacking := sorted(named - set(measured)) or ([] if measured else responses):
        raise InputError(f"{path} has no measurements of {' or '.join(repr(name) for name in lacking)}.")
    notes = [f"{path} has no measurements of '{name}', so it is not validated." for name in responses]
    notes = [note for note, name in zip(notes, responses, strict=True) if name not in measured]
    if outside := int((~campaign.space.allows(table.frame.dropna(subset=campaign.space.names))).sum()):
        notes.append(
            f"{path}: {outside} of {len(table.frame)} rows do not meet the constraints. The simulator is "
            "asked to run there all the same, since they were measured."
        )
    return replace(
        inputs,
        observed=table.frame.dropna(subset=measured, how="all")[[*campaign.space.names, *measured]],
        observations_hash=sha or hashlib.sha256(table.frame.to_csv().encode()).hexdigest(),
        notes=(*inputs.notes, *table.notes, *notes),
    )


def _at(campaign: Campaign, key: Key, check: Callable[[], Any]) -> Any:
    try:
        return check()
    except InputError as error:
        raise campaign.fault(key, error) from None
