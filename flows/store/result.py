"""A campaign's result, as stored in result.json and as told in words."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from dfk_core.plain import plain


@dataclass(frozen=True)
class CampaignResult:
    """`verdict` is None without observations, and until `state` is "finished"."""

    name: str
    folder: Path
    state: str = "running"
    """running, finished, waiting (for manual results), failed or interrupted."""
    message: str = ""
    """Why a campaign is waiting or has failed."""
    verdict: str | None = None
    p_value: float | None = None
    reason: str = ""
    runs: int = 0
    design_runs: int = 0
    validation_runs: int = 0
    failed_runs: int = 0
    new_runs: int = 0
    """Runs done by this call, not taken from the store."""
    stop_reason: str | None = None
    """The key of the rule that fired, or "design_complete"."""
    stop_message: str = ""
    responses: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    validation: dict[str, Any] | None = field(default=None, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    campaign: dict[str, Any] = field(default_factory=dict, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    kind: str = field(default="campaign", repr=False)

    @classmethod
    def from_dict(cls, stored: dict[str, Any], folder: Path) -> Self:
        known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
        return replace(cls(**known), folder=folder)

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = plain(self)
        return result

    def summary(self) -> str:
        if self.state != "finished":
            lines = [f"Campaign '{self.name}' is {self.state}. {self.message}".strip()]
        elif self.verdict:
            lines = [f"Verdict on '{self.name}': {self.verdict}. {self.reason}"]
        else:
            lines = [f"Campaign '{self.name}' is done. It names no observations, so there is no verdict."]
        counts = [f"{self.design_runs:,} in the design"]
        counts += [f"{self.validation_runs:,} at the observed sites"] * bool(self.validation_runs)
        counts += [f"{self.failed_runs:,} failed"] * bool(self.failed_runs)
        lines.append(f"Runs: {self.runs:,} ({', '.join(counts)}); {self.new_runs:,} new this time.")
        if self.stop_reason:
            lines.append(f"Stopped by {self.stop_reason}. {self.stop_message}")
        for name, detail in self.responses.items():
            lines += self._response_lines(name, detail)
        if self.validation and (sites := len(self.validation["next_sites"])):
            lines.append(f"To settle it, take the {sites} measurements in {self.folder / 'next-sites.csv'}")
        if (self.folder / "report.html").exists() and self.state == "finished":
            lines.append(f"Report: {self.folder / 'report.html'}")
        return "\n".join(lines)

    def _response_lines(self, name: str, detail: dict[str, Any]) -> list[str]:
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
