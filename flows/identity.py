"""Names that follow from content: cache keys, and the places where a campaign's files lie."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any


def content_key(*content: Any) -> str:
    return hashlib.blake2b(json.dumps(content, sort_keys=True).encode(), digest_size=12).hexdigest()


@cache
def code_key() -> str:
    """A hash of dfk's own source, so that a verdict is never served from before a correction."""
    root, sha = Path(__file__).parent.parent, hashlib.sha256()
    for path in sorted([*root.glob("dfk_core/**/*.py"), *root.glob("flows/**/*.py")]):
        sha.update(path.read_bytes())
    return sha.hexdigest()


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
