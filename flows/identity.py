"""Hashes of content, which name runs and cached results."""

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
    root, sha = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted([*root.glob("dfk_core/**/*.py"), *root.glob("flows/**/*.py")]):
        sha.update(path.read_bytes())
    return sha.hexdigest()
