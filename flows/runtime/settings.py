"""Where the user may have named a Prefect server. It is found out without importing Prefect."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The files of the working folder that Prefect reads, by precedence, and the word that marks its settings.
_FILES = {".env": "PREFECT_", "prefect.toml": "", "pyproject.toml": "tool.prefect"}


def may_name_a_server() -> bool:
    """False only if Prefect is sure to find no server's address in its settings."""
    return any(_places())


def where_named(url: str) -> str:
    """The place that gave Prefect this address, in words."""
    return next((place for place, text in _places() if url in text), "Prefect's settings")


def _places() -> Iterator[tuple[str, str]]:
    """Each place that may hold an address, with its text, in the order in which Prefect looks."""
    for name, value in os.environ.items():
        if name.upper() == "PREFECT_API_URL" and value:
            yield "the environment variable PREFECT_API_URL", value
    for name, word in _FILES.items():
        with suppress(OSError):
            if word in (text := Path(name).read_text(errors="replace")):
                yield f"the file {Path(name).absolute()}", text
    home = os.environ.get("PREFECT_HOME") or "~/.prefect"
    path = Path(os.path.expanduser(os.environ.get("PREFECT_PROFILES_PATH") or f"{home}/profiles.toml"))  # noqa: PTH111 (never raises)
    try:
        profiles = tomllib.loads(path.read_text())
    except (OSError, ValueError):
        profiles = {}
    active = os.environ.get("PREFECT_PROFILE") or profiles.get("active", "ephemeral")
    settings = str(profiles.get("profiles", {}).get(active, ""))
    # A profile that is not in the file may be one that ships with Prefect, such as `local`.
    if "API_URL" in settings.upper() or (not settings and active != "ephemeral"):
        yield f"Prefect's profile '{active}'", settings
