"""A campaign's result, as stored in result.json and as told in words."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypedDict

from dfk_core.calibration.wording import summary_lines
from dfk_core.errors import InputError, suggest
from dfk_core.notebook import summary_html
from dfk_core.plain import plain

if TYPE_CHECKING:
    import pandas as pd

    from dfk_core.kriging import Emulator
    from dfk_core.validation.decision import Verdict

CampaignState = Literal["running", "finished", "waiting", "failed", "interrupted"]

DRAWS_FILE = "posterior.parquet"


def input_specs(campaign: Mapping[str, Any]) -> dict[str, Any]:
    """The factors and then the parameters of a campaign as result.json stores it."""
    return {**campaign["factors"], **campaign.get("parameters", {})}


class ResponseResult(TypedDict, total=False):
    """What a campaign found of one response. Sizes are in the response's `unit`."""

    unit: str
    # These are there once an emulator has been fitted. `model` is its file in the campaign's folder.
    model: str
    rimse: float
    cv_error: float
    sd: float
    noise_sd: float
    grid: bool
    index: str
    # These are there once the response has been validated. See `dfk_core.validate`.
    verdict: "Verdict"
    p_value: float
    reason: str
    bias: float
    detectable_bias: float | None
    area_metric: float
    metrics: dict[str, float | None]
    worst_region: dict[str, Any] | None
    rank_ks: dict[str, float]
    raw_ks: dict[str, float]
    augmented_ks: dict[str, float]


@dataclass(frozen=True)
class CampaignResult:
    """What `run_campaign` returns. Its attributes are the keys of result.json.

    In Jupyter it shows its summary, its warnings and its report.

    Attributes
    ----------
    name : str
    folder : Path
        Where the runs, the report and this result are stored.
    state, message : str
        How the campaign stands, and why it is waiting (for manual results) or has failed.
    verdict : str or None
        "valid", "not-rejected", "inconclusive" or "invalid". None without observations, and until the
        state is "finished".
    p_value : float or None
        Of the test that the model and the observations do not differ at all.
    reason : str
        The verdict's reason in a sentence.
    runs, design_runs, validation_runs, failed_runs : int
        All rows of the runs table, and those that are in the design, at the observed sites, and failed.
    new_runs : int
        The runs that this call made, and did not take from the store.
    stop_reason, stop_message : str
        The key of the rule that ended the design, or "design_complete"; and the same in a sentence. A
        calibration ends as "settled" or at "max_runs".
    responses : dict of ResponseResult
        Each response's verdict and its emulator's errors, by name.
    history : list of dict
        The emulators' errors after each refit.
    validation : dict or None
        The verdict's evidence, as `dfk_core.validate(...).to_dict()` gives it.
    calibration : dict or None
        The parameters that were found, as `dfk_core.calibrate(...).to_dict()` gives them, with the names of
        the files that hold the `model` and the `draws`.
    warnings : list of str
    campaign, provenance : dict
        The settings with their defaults filled in; the seed, the versions and the inputs' hashes.
    """

    name: str
    folder: Path
    state: CampaignState = "running"
    message: str = ""
    verdict: "Verdict | None" = None
    p_value: float | None = None
    reason: str = ""
    runs: int = 0
    design_runs: int = 0
    validation_runs: int = 0
    failed_runs: int = 0
    new_runs: int = 0
    stop_reason: str | None = None
    stop_message: str = ""
    responses: dict[str, ResponseResult] = field(default_factory=dict, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    validation: dict[str, Any] | None = field(default=None, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    campaign: dict[str, Any] = field(default_factory=dict, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    kind: str = field(default="campaign", repr=False)
    calibration: dict[str, Any] | None = field(default=None, repr=False)

    @classmethod
    def from_dict(cls, stored: dict[str, Any], folder: Path) -> Self:
        known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
        return replace(cls(**known), folder=folder)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        result: dict[str, Any] = plain(self)
        return result

    def read_runs(self) -> "pd.DataFrame":
        """The finished campaign's runs, one a row: the factors, the responses, the seed and the status.

        A response that is a curve has a `dfk_core.curves.Curve` in each cell.
        """
        import pandas as pd

        from flows.store.parts import read_runs

        if self.state != "finished":
            raise InputError(f"The campaign is {self.state}. Its runs so far are in {self.folder / 'runs'}.")
        frames = []
        for name in self.provenance["parts"]:
            # A later campaign in the same folder may have archived this one's runs.
            path = self.folder / "runs" / name
            frame = read_runs(path if path.exists() else self.folder / "archive" / name)
            if frame is None:
                raise InputError(f"{path} is missing or damaged. Running the campaign again rebuilds it.")
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def emulator(self, response: str) -> "Emulator":
        """The emulator that was fitted to a response. Its `predict` takes a table of factor values."""
        from dfk_core.kriging import Emulator

        files = {name: found["model"] for name, found in self.responses.items() if "model" in found}
        if response not in files:
            hint = suggest(response, files) if files else "It had too few runs to fit any."
            raise InputError(f"The campaign has no emulator of '{response}'. {hint}")
        return Emulator.load(self.folder / files[response])

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        if self.state != "finished":
            lines = [f"Campaign '{self.name}' is {self.state}. {self.message}".strip()]
        elif self.verdict:
            lines = [f"Verdict on '{self.name}': {self.verdict}. {self.reason}"]
        else:
            lines = [f"Campaign '{self.name}' is done. It names no observations, so there is no verdict."]
        if self.calibration:
            lines += summary_lines(self.calibration)
        calibrating = self.runs - self.design_runs - self.validation_runs
        counts = [f"{self.design_runs:,} in the design"] * bool(self.design_runs or not calibrating)
        counts += [f"{calibrating:,} to calibrate"] * bool(calibrating)
        counts += [f"{self.validation_runs:,} at the observed sites"] * bool(self.validation_runs)
        counts += [f"{self.failed_runs:,} failed"] * bool(self.failed_runs)
        lines.append(f"Runs: {self.runs:,} ({', '.join(counts)}); {self.new_runs:,} new this time.")
        if self.calibration:
            lines += [self.stop_message] * bool(calibrating)
        elif self.stop_reason:
            lines.append(f"Stopped by {self.stop_reason}. {self.stop_message}")
        for name, detail in self.responses.items():
            lines += self._response_lines(name, detail)
        if self.validation and (sites := len(self.validation["next_sites"])):
            lines.append(f"To settle it, take the {sites} measurements in {self.folder / 'next-sites.csv'}")
        if (self.folder / "report.html").exists() and self.state == "finished":
            lines.append(f"Report: {self.folder / 'report.html'}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        page = summary_html("\n".join([self.summary(), *(f"Warning: {text}" for text in self.warnings)]))
        if report := self._own_report():
            # In a frame, the report's style and the notebook's leave each other alone.
            style = "width: 100%; height: 40em; border: 1px solid #d9dee4; background: white"
            page += f'<iframe sandbox title="Report" style="{style}" srcdoc="{escape(report)}"></iframe>'
        return page

    def _own_report(self) -> str | None:
        """The report's HTML, unless a later campaign in the same folder has replaced it."""
        try:
            latest = json.loads((self.folder / "result.json").read_bytes())
            if (latest["provenance"], latest["reason"]) == (self.provenance, self.reason):
                return (self.folder / "report.html").read_text(encoding="utf-8")
        except (OSError, ValueError, KeyError):
            pass
        return None

    def _response_lines(self, name: str, detail: Mapping[str, Any]) -> list[str]:
        lines = []
        if detail.get("verdict") and len(self.responses) > 1:
            lines.append(f"{detail['verdict']}. {detail['reason']}")
        if detail.get("rimse") is not None:
            unit = f" {detail['unit']}" if detail["unit"] else ""
            # On a grid, points at the same levels give each other away to cross-validation.
            crossed = "" if detail.get("grid") else f" ({detail['cv_error']:.3g} by cross-validation)"
            lines.append(
                f"the emulator's error is about {detail['rimse']:.3g}{unit}{crossed}; "
                f"the response's sd is {detail['sd']:.3g}."
            )
        tests = {"ranks": "rank_ks", "raw": "raw_ks", "augmented": "augmented_ks"}
        if shown := [
            f"{k} p = {detail[test]['p_value']:.3g}" for k, test in tests.items() if detail.get(test)
        ]:
            lines.append(f"K-S tests: {', '.join(shown)}.")
        return [f"{name}: {line}" for line in lines]
