"""A finished campaign's design runs, as the yardstick for today's model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.errors import InputError
from flows.config.campaign_file import Campaign
from flows.store import read_result
from flows.store.parts import read_runs
from flows.store.result import input_specs
from simulators.run_table import factor_value


@dataclass(frozen=True)
class Baseline:
    folder: Path
    runs: pd.DataFrame
    responses: list[str]
    """Those that both the baseline and today's campaign have."""
    provenance: dict[str, Any]
    notes: list[str]


def read_baseline(folder: str | Path, campaign: Campaign) -> Baseline:
    folder = Path(folder).resolve()
    result = read_result(folder)
    if result.get("kind") == "check" or result["state"] != "finished":
        raise InputError(f"{folder} holds no finished campaign. Make the baseline with `dfk run`.")
    old, names = result["campaign"], campaign.space.names
    if set(input_specs(old)) != set(names):
        today = campaign.path.name if campaign.is_in_file else "the campaign"
        raise InputError(
            f"The baseline's factors are {', '.join(input_specs(old))}, but {today} has "
            f"{', '.join(names)}. Make a new baseline with `dfk run`."
        )
    responses = [name for name in campaign.spec.responses if name in old["responses"]]
    if not responses:
        raise InputError(f"The baseline has none of today's responses, only {', '.join(old['responses'])}.")
    frames = []
    for name in result["provenance"]["parts"]:
        if (part := read_runs(folder / "runs" / name)) is None:
            raise InputError(
                f"{folder / 'runs' / name} is missing or damaged, or its curves are. Restore the baseline."
            )
        frames.append(part)
    runs = pd.concat(frames, ignore_index=True).query("purpose != 'validation'").reset_index(drop=True)
    for factor in campaign.space.factors:
        try:
            runs[factor.name] = [factor_value(factor, value) for value in runs[factor.name]]
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The runs in {folder} do not fit today's factor '{factor.name}': {error}"
            ) from None
    unshared = sorted(set(campaign.spec.responses) ^ set(old["responses"]))
    notes = [f"'{name}' is not in both campaigns, so it is not checked." for name in unshared]
    return Baseline(folder, runs, responses, result["provenance"], notes)
