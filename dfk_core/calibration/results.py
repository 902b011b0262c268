"""What `calibrate` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from dfk_core.calibration.wording import summary_lines
from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.validation.results import Validation

if TYPE_CHECKING:
    from dfk_core.calibration.model import CalibratedModel


@dataclass(frozen=True)
class Parameter:
    """What the data say of one parameter.

    Attributes
    ----------
    estimate
        The posterior median, within the main mode if there are several. For a category, the likeliest level.
    lower, upper : float or None
        The 95% credible interval. None for a category.
    sd : float or None
        The posterior's standard deviation.
    unit : str
    determined : {"yes", "weakly", "no", "in combination"}
        Whether the data narrow the prior. "in combination" means only together with `combined_with`.
    combined_with : list of str
        The parameters that make up for a change in this one.
    at_bound : {"lower", "upper"} or None
        The end of its range against which the posterior presses.
    prior : list
        The prior's quantiles at 0%, 2.5%, ..., 100%, or a category's levels.
    probabilities : dict or None
        For a category, each level's probability.
    """

    estimate: Any
    lower: float | None
    upper: float | None
    sd: float | None
    unit: str
    determined: Literal["yes", "weakly", "no", "in combination"]
    combined_with: list[str]
    at_bound: Literal["lower", "upper"] | None
    prior: list[Any] = field(repr=False)
    probabilities: dict[str, float] | None = None


@dataclass(frozen=True)
class Mode:
    """One of several separate regions of parameter values that fit, with its share of the probability."""

    share: float
    estimate: dict[str, Any]


@dataclass(frozen=True)
class Band:
    """A mean and its 95% interval, with an entry for each row shown."""

    mean: list[float]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class ResponseFit:
    """How the model fits one response.

    Attributes
    ----------
    rmse_before, rmse_after : float
        Of the emulated model on the fitted rows, at the priors' medians and at the most probable values.
    rmse_best : float or None
        Of the real runs at `Calibration.best`, where they were made at observed sites.
    noise_sd : float
        The sd of a measurement about the system's response, with a noisy simulator's own scatter.
    discrepancy_sd : float or None
    misfit : str or None
        Where even the best values fail on the fitted rows, if they do.
    settings : dict
        The factors and the index at the rows shown, which are at most 2,000.
    before, after, discrepancy
        The model under the prior and under the posterior, and what remains between it and the system.
    """

    rmse_before: float
    rmse_after: float
    rmse_best: float | None
    noise_sd: float
    discrepancy_sd: float | None
    misfit: str | None
    settings: dict[str, list[Any]] = field(repr=False)
    observed: list[float] = field(repr=False)
    held_out: list[bool] = field(repr=False)
    before: Band = field(repr=False)
    after: Band = field(repr=False)
    discrepancy: Band | None = field(repr=False)


@dataclass(frozen=True)
class NextMeasurement:
    """The one more measurement that would narrow the parameters most, and by what share of their variance."""

    response: str
    at: dict[str, Any]
    gain: float


@dataclass(frozen=True, eq=False)
class Calibration:
    """The parameters that the data support, and the verdict on the model that has them.

    Attributes
    ----------
    parameters : dict of str to Parameter
    best : dict
        The parameter values of the run that fits best.
    runs : int
        The simulator's runs that were spent, failed ones included.
    samples : DataFrame
        Draws from the posterior, with a column for each parameter.
    validation : Validation
        The verdict on the held-out observations.
    holdout : dict
        Its `method` ("share", "file", "cross-validation" or "none"), a `description`, and how many `rows`.
    discrepancy : bool
        Whether the model was allowed to differ from the system.
    findings : list of str
        What the data do and do not determine, in sentences.
    warnings : list of str
    modes : list of Mode
        Empty unless the posterior has separate modes.
    responses : dict of str to ResponseFit
    next_measurement : NextMeasurement
    r_hat : float
        How far independent runs of the sampler differ. 1 is perfect agreement.
    emulator_doubt : float
        How far the emulator's error could move the log likelihood. Below about 0.3, more runs change little.
    model : CalibratedModel
        What `predict` uses, and what `model.save(path)` keeps for `dfk predict`.
    """

    parameters: dict[str, Parameter]
    best: dict[str, Any]
    runs: int
    holdout: dict[str, Any]
    discrepancy: bool
    findings: list[str]
    warnings: list[str]
    modes: list[Mode]
    next_measurement: NextMeasurement
    r_hat: float
    emulator_doubt: float
    responses: dict[str, ResponseFit] = field(repr=False)
    validation: Validation = field(repr=False)
    samples: pd.DataFrame = field(repr=False)
    model: CalibratedModel = field(repr=False)

    def predict(self, points: pd.DataFrame) -> pd.DataFrame:
        """Predict with the calibrated model, and with the model corrected by its discrepancy.

        Parameters
        ----------
        points : DataFrame
            A column for each factor, and one for the index if a response is a curve.

        Returns
        -------
        DataFrame
            As from `CalibratedModel.predict`.
        """
        return self.model.predict(points)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the draws and the model, as plain JSON values."""
        names = [f.name for f in fields(self) if f.name not in ("samples", "model", "validation")]
        return {name: plain(getattr(self, name)) for name in names} | {
            "validation": self.validation.to_dict()
        }

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        verdict = f"Verdict: {self.validation.verdict}. {self.validation.reason}"
        return "\n".join([*summary_lines(self.to_dict()), verdict])

    def _repr_html_(self) -> str:
        return summary_html(self.summary())
