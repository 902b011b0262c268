"""A check's result, in words, in Markdown and in JUnit XML."""

import re
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

from dfk_core.notebook import summary_html
from dfk_core.plain import plain, printable


@dataclass(frozen=True)
class CheckResult:
    """What `check_campaign` returns. In Jupyter it shows its summary and its warnings.

    Attributes
    ----------
    name : str
        The campaign's name.
    folder, baseline : Path
        The check's own folder, and the baseline's.
    verdict : str or None
        "unchanged", "changed" or "inconclusive". None while the check waits for manual results.
    reason : str
        The verdict's reason in a sentence.
    p_value : float or None
        Of the test that the two versions do not differ at all, which is made at the level `alpha`.
    runs, new_runs : int
        The runs that were compared, and those of them that this call made.
    failures : dict or None
        A verdict and its reason, if runs fail today that did not in the baseline.
    changed_files : list of str
        The simulator's files that differ from the baseline's.
    alpha : float
    factors : list of str
    responses : dict
        The finding on each response, by name.
    warnings : list of str
    campaign, provenance : dict
        The settings with their defaults filled in; the seed, the versions and the inputs' hashes.
    kind : str
        "check", which tells the stored result from a campaign's.
    baseline_runs : int
        How many of `runs` repeat the baseline's design and seeds. The rest are further replications.
    max_runs : int
        The most runs that the check was allowed.
    """

    name: str
    folder: Path
    baseline: Path
    verdict: str | None
    reason: str
    p_value: float | None = None
    runs: int = 0
    new_runs: int = 0
    failures: dict[str, str] | None = None
    changed_files: list[str] = field(default_factory=list)
    alpha: float = 0.05
    factors: list[str] = field(default_factory=list)
    responses: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list, repr=False)
    campaign: dict[str, Any] = field(default_factory=dict, repr=False)
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)
    kind: str = "check"
    baseline_runs: int = 0
    max_runs: int = 0

    @classmethod
    def from_dict(cls, stored: dict[str, Any], folder: Path) -> Self:
        """The result that `folder` holds, from the content of its result.json."""
        known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
        return replace(cls(**known), folder=folder, baseline=Path(stored["baseline"]))

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        result: dict[str, Any] = plain(self)
        return result

    def cases(self) -> list[tuple[str, str, str]]:
        """What was checked, its verdict and the reason."""
        cases = [(name, detail["verdict"], detail["reason"]) for name, detail in self.responses.items()]
        if self.failures:
            cases.append(("failed runs", self.failures["verdict"], self.failures["reason"]))
        return cases or [("runs", "inconclusive", self.reason)]

    def budget_note(self) -> str:
        """What became of the budget for replications, if the finding needed any."""
        added = self.runs - self.baseline_runs
        needed = max((detail.get("runs_needed") or 0 for detail in self.responses.values()), default=0)
        sentences = []
        if added and self.baseline_runs:
            sentences.append(f"{added:,} runs were further replications, in a budget of {self.max_runs:,}.")
        if self.verdict == "inconclusive" and needed:
            if needed > self.max_runs:
                sentences.append(f"Deciding would exceed the budget of {self.max_runs:,} runs (--max-runs).")
            sentences.append(
                f"Replications cannot lessen the baseline's own noise: make a baseline of {needed:,} runs."
            )
        return " ".join(sentences)

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        lines = [f"Check of '{self.name}': {self.verdict or 'waiting'}. {self.reason}"]
        if len(self.cases()) > 1:
            lines += [f"{name}: {verdict}. {reason}" for name, verdict, reason in self.cases()]
        if self.verdict:
            lines.append(
                f"Compared {self.runs:,} runs with {self.baseline}; {self.new_runs:,} new this time."
            )
        if self.budget_note():
            lines.append(self.budget_note())
        if self.changed_files:
            lines.append(f"Files that differ from the baseline's: {', '.join(self.changed_files)}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return summary_html("\n".join([self.summary(), *(f"Warning: {text}" for text in self.warnings)]))

    def markdown(self) -> str:
        """The summary as a table, for a pull request or a job's page."""
        lines = [f"### {_inert(self.name)}: {self.verdict or 'waiting'}", "", "| checked | verdict | why |"]
        lines.append("| --- | --- | --- |")
        lines += [f"| {' | '.join(map(_inert, case))} |" for case in self.cases()]
        lines += ["", f"{self.runs:,} runs on the baseline's design. {self.budget_note()}".rstrip()]
        if self.changed_files:
            lines.append(f"Files that differ: {_inert(', '.join(self.changed_files))}.")
        lines += [f"\n> {_inert(warning)}" for warning in self.warnings]
        return "\n".join(lines) + "\n"


def junit(suite_name: str, cases: list[tuple[str, str, str]]) -> str:
    """A test case for each (name, verdict, reason). Whatever is neither changed nor unchanged is an error."""
    kinds = [{"unchanged": "", "changed": "failure"}.get(verdict, "error") for _, verdict, _ in cases]
    counts = {"tests": len(cases), "failures": kinds.count("failure"), "errors": kinds.count("error")}
    root = ElementTree.Element("testsuites")
    name = printable(suite_name)
    suite = ElementTree.SubElement(root, "testsuite", {k: str(v) for k, v in counts.items()}, name=name)
    for (checked, verdict, reason), kind in zip(cases, kinds, strict=True):
        case = ElementTree.SubElement(suite, "testcase", classname=f"dfk.{name}", name=printable(checked))
        attributes = {"type": verdict, "message": printable(reason)} if kind else {}
        ElementTree.SubElement(case, kind or "system-out", attributes).text = printable(reason)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def _inert(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~$@!])", r"\\\1", " ".join(printable(text).split()))
