"""Serving a finished campaign's result without loading it: the hashes of all that it came from.

Nothing here imports NumPy or pandas, which would take longer than the rest of such a call.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dfk_core.errors import InputError
from dfk_core.files import write_text
from flows.config.paths import CampaignSource, anchored, campaign_file, output_folder
from flows.identity import code_key
from flows.store.result import CampaignResult, input_specs
from simulators.registry import SimulatorSpec, prepare
from simulators.simulator import Simulator
from simulators.sources import digests

_NAME = "cache/result-inputs.json"


def cache_result(result: CampaignResult, campaign: Path, simulator: Simulator, read: dict[str, str]) -> None:
    """`read` has the hash that each input file had when it was read."""
    models = [detail["model"] for detail in result.responses.values() if "model" in detail]
    if result.calibration:
        models += [result.calibration["model"], result.calibration["draws"]]
    written = [result.folder / name for name in ("result.json", "report.html", *models)]
    if all(path.exists() for path in written):
        content = {
            "code": code_key(),
            "campaign": str(campaign),
            "folder": str(result.folder),
            "files": read
            | digests([*written, *result.folder.glob("runs/*"), *result.folder.glob("curves/*")]),
            "simulator": simulator.spec.model_dump(mode="json", exclude_unset=True),
            "fingerprint": simulator.full_fingerprint,
        }
        write_text(result.folder / _NAME, json.dumps(content))


def cached_result(
    campaign: CampaignSource, out: str | Path | None = None, retry_failed: bool = False
) -> CampaignResult | None:
    """The last result, if no file has changed and the simulator is found to be the same one."""
    if isinstance(campaign, Mapping):
        return None  # It has no file to compare. Its replay repeats no run.
    file = campaign_file(campaign)
    result = _unchanged_result(anchored(file), output_folder(file, out))
    return None if result is None or (retry_failed and result.failed_runs) else result


def _unchanged_result(campaign: Path, folder: Path) -> CampaignResult | None:
    try:
        content = json.loads((folder / _NAME).read_bytes())
        if [content[key] for key in ("code", "campaign", "folder")] != [
            code_key(),
            str(campaign),
            str(folder),
        ]:
            return None
        if digests(map(Path, content["files"])) != content["files"]:
            return None
        result = CampaignResult.from_dict(json.loads((folder / "result.json").read_bytes()), folder)
        factors, responses = list(input_specs(result.campaign)), result.campaign["responses"]
        spec = SimulatorSpec(**content["simulator"])
        simulator = prepare(spec, factors, responses, campaign.parent, result.campaign.get("index"))
    except (OSError, ValueError, InputError):
        return None  # The long way round says what is wrong.
    return replace(result, new_runs=0) if simulator.full_fingerprint == content["fingerprint"] else None
