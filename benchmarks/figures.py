"""Writing a benchmark's tables to docs/figures, with its command and the machine."""

import os
import platform
import sys
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent


def table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def publish(name: str, title: str, *parts: str, save: bool = True, command: str = "") -> None:
    """Print the page, and write it unless this was a trial at a small size."""
    command = command or " ".join([f"{name}.py", *sys.argv[1:]])
    page = "\n\n".join([f"# {title}", f"`python benchmarks/{command}` on {machine()}.", *parts]) + "\n"
    print(page)
    if save:
        (ROOT / "docs" / "figures").mkdir(exist_ok=True)
        (ROOT / "docs" / "figures" / f"{name}.md").write_text(page, encoding="utf-8")
