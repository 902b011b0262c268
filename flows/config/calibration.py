"""A campaign's calibration: its observations, their split and its budget, checked before any run."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dfk_core.errors import InputError
from dfk_core.tables import read_table
from flows.config.audit_record import repeats_for
from flows.config.campaign_file import Campaign
from flows.config.observations import Observations, check_declarations, read_observations
from flows.config.schema import CalibrationSpec, ValidationSpec
from simulators.simulator import Simulator

if TYPE_CHECKING:
    from dfk_core.calibration.setup import Setup


@dataclass(frozen=True)
class CalibrationInputs:
    """`tables` are the observations that tune the parameters and then any others that judge the result.

    `budget` is the most runs to plan, those of a design included. It leaves room for the audit's repeats.
    """

    setup: "Setup"
    tables: Sequence[Observations]
    budget: int

    @property
    def content_hash(self) -> str:
        hashes = [table.content_hash for table in self.tables]
        return hashlib.sha256("".join(hashes).encode()).hexdigest() if hashes[1:] else hashes[0]


def read_calibration(
    campaign: Campaign, validation: ValidationSpec, simulator: Simulator, noisy: bool
) -> CalibrationInputs:
    """`noisy` says whether the simulator is known to be."""
    from dfk_core.calibration.batches import check_budget, default_budget
    from dfk_core.calibration.setup import set_up

    spec = campaign.spec
    calibration = spec.calibration or CalibrationSpec()
    check_declarations(campaign, validation, campaign.factor_space)
    tables = _read_tables(campaign, calibration, validation)
    observed = tables[0].frame
    keywords = validation.verdict_keywords() | {"units": spec.units}
    try:
        setup = set_up(
            observed,
            campaign.space,
            list(spec.parameters),
            [name for name in spec.responses if name in observed],
            index=spec.index if spec.index in observed else None,
            discrepancy=calibration.discrepancy,
            noisy=noisy,
            holdout=tables[1].frame if tables[1:] else calibration.holdout,
            split=calibration.split,
            seed=spec.seed,
            keywords=keywords,
        )
    except InputError as error:
        raise campaign.fault(("calibration" if spec.calibration else "parameters",), error) from None
    most = calibration.max_runs or default_budget(setup.problem)
    is_audited = spec.simulator.audit and simulator.is_run and simulator.is_audited
    repeats = repeats_for(most) if is_audited else 0
    try:
        check_budget(setup.problem, most, reserved=repeats)
    except InputError as error:
        raise campaign.fault(("calibration", "max_runs"), error) from None
    return CalibrationInputs(setup, tables, most - repeats)


def _read_tables(
    campaign: Campaign, calibration: CalibrationSpec, validation: ValidationSpec
) -> list[Observations]:
    def read(block: str, **changes: Any) -> Observations:
        table = validation.model_copy(update=changes)
        observations = read_observations(campaign, table, campaign.factor_space, block)
        _refuse_measured_parameters(campaign, observations, table)
        return observations

    own = calibration.observations
    if own:
        tuning = read("calibration", observations=own, read=calibration.read or validation.read)
    else:
        tuning = read("validation")
    judging = calibration.holdout_file
    if judging and not campaign.file(judging).exists():
        raise campaign.fault(("calibration", "holdout"), f"there is no {campaign.file(judging)}")
    if own and campaign.file(own) != campaign.file(validation.observations):
        if calibration.holdout is not None:
            cause = "is not needed, since the observations under validation are the ones held out"
            raise campaign.fault(("calibration", "holdout"), cause)
        judging = validation.observations
    return [tuning, read("validation", observations=judging)] if judging else [tuning]


def _refuse_measured_parameters(
    campaign: Campaign, observations: Observations, table: ValidationSpec
) -> None:
    from dfk_core.calibration.setup import check_parameters

    try:
        columns = list(read_table(observations.path, options=table.read.options()).frame)
    except InputError:  # A fault in a column that is not needed must not stop the campaign.
        return
    for name in campaign.spec.parameters:
        try:
            check_parameters([name], columns)
        except InputError as error:
            raise campaign.fault(("parameters", name), error) from None
