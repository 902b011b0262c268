"""Where a campaign's file and its results lie."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

CampaignSource = str | Path | Mapping[str, Any]
"""A campaign file, the folder of a campaign.yaml, or a dict with the keys of such a file."""


def campaign_file(path: str | Path) -> Path:
    """A campaign is named by its file, or by the folder that holds its campaign.yaml."""
    return Path(path) / "campaign.yaml" if Path(path).is_dir() else Path(path)


def anchored(file: Path) -> Path:
    """Absolute. If the file is a link, paths in it still start from where the link is."""
    return file.parent.resolve() / file.name


def output_folder(file: Path, out: str | Path | None, purpose: str = "results") -> Path:
    """`out`, or else a folder beside the campaign file and apart from other campaigns' there."""
    if out:
        return Path(out).resolve()
    return anchored(file).with_name(purpose if file.stem == "campaign" else f"{purpose}-{file.stem}")
