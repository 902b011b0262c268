"""What audits have found of a folder's runs, for each simulator and each number of runs at one time."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from dfk_core.errors import InfrastructureError
from dfk_core.files import write_text
from flows.identity import content_key

_NAME = "audit.json"
_FEWEST_REPEATS = 3
_MOST_REPEATS = 6
_SHARE_REPEATED = 0.05


def repeats_for(runs: int) -> int:
    """How many runs the audit of a campaign of this size repeats."""
    return min(max(_FEWEST_REPEATS, int(_SHARE_REPEATED * runs)), _MOST_REPEATS)


@dataclass(frozen=True)
class Finding:
    """An audit's state. `repeats` counts the runs that it has cost, and `message` is for the user."""

    state: Literal["due", "begun", "passed", "failed"]
    repeats: int = 0
    message: str = ""


class AuditRecord:
    """The finding for the runs of one simulator that were done `at_once`, such as "4" or "cluster"."""

    def __init__(self, folder: Path, fingerprint: str, at_once: str) -> None:
        self._folder = folder
        self._fingerprint = fingerprint
        self._at_once = at_once
        findings = _findings(folder, fingerprint)
        self.finding = findings.get(at_once)
        self.was_interrupted = any(finding.state in ("due", "begun") for finding in findings.values())
        """Whether runs that were stored before this session still wait for their audit."""

    def write(self, finding: Finding) -> None:
        content = _read(self._folder)
        content.setdefault(self._fingerprint, {})[self._at_once] = asdict(finding)
        try:
            write_text(self._folder / _NAME, json.dumps(content, indent=1))
        except OSError as error:
            raise InfrastructureError(f"Cannot write to {self._folder}: {error.strerror}.") from error
        self.finding = finding


def trusted_fingerprint(folder: Path, fingerprint: str, at_once: str) -> str:
    """The fingerprint to store runs under.

    The number of runs at one time is no part of a fingerprint. So when it is changed after a failed audit,
    the fingerprint is changed here, and the disturbed runs go to the archive.
    """
    while True:
        failed = [key for key, finding in _findings(folder, fingerprint).items() if finding.state == "failed"]
        if not failed or at_once in failed:
            return fingerprint
        fingerprint = content_key(fingerprint, "after a failed audit")


def _findings(folder: Path, fingerprint: str) -> dict[str, Finding]:
    return {at_once: Finding(**found) for at_once, found in _read(folder).get(fingerprint, {}).items()}


def _read(folder: Path) -> dict[str, dict[str, dict]]:
    try:
        return dict(json.loads((folder / _NAME).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
