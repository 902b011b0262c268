"""All that a campaign reads, checked before any run or server starts."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import InputError
from dfk_core.stopping import StoppingRules
from flows.config.audit_record import trusted_fingerprint
from flows.config.calibration import CalibrationInputs, read_calibration
from flows.config.campaign_file import Campaign, load_campaign
from flows.config.observations import check_declarations, read_observations
from flows.config.paths import CampaignSource, output_folder
from flows.config.yaml_reader import Key
from simulators.registry import prepare
from simulators.run_table import read_finished_runs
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
    """The measurements that judge the model, unless it is calibrated."""
    calibration: CalibrationInputs | None = None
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
    campaign, validation = inputs.campaign, inputs.campaign.spec.validation
    if validation is None:
        return inputs
    if campaign.spec.parameters:
        calibration = read_calibration(campaign, validation, inputs.simulator, inputs.noisy)
        inputs.hashes.update({str(table.path): table.file_hash for table in calibration.tables})
        notes = [note for table in calibration.tables for note in table.notes]
        return replace(
            inputs,
            calibration=calibration,
            observations_hash=calibration.content_hash,
            notes=(*inputs.notes, *notes),
        )
    check_declarations(campaign, validation, campaign.space)
    if validation.realisations and (inputs.table is not None or not inputs.noisy):
        cause = "needs a noisy simulator that takes the seed. A table has a 'realisation' column instead"
        raise campaign.fault(("validation", "realisations"), cause)
    observations = read_observations(campaign, validation, campaign.space)
    inputs.hashes[str(observations.path)] = observations.file_hash
    return replace(
        inputs,
        observed=observations.frame,
        observations_hash=observations.content_hash,
        notes=(*inputs.notes, *observations.notes),
    )


def _at(campaign: Campaign, key: Key, check: Callable[[], Any]) -> Any:
    try:
        return check()
    except InputError as error:
        raise campaign.fault(key, error) from None
