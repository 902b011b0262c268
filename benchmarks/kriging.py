"""The emulator beside its peers (the `bench` extra), on one thread.

    python benchmarks/kriging.py            everything
    python benchmarks/kriging.py accuracy   errors, coverage, adaptive batches and Sobol indices
    python benchmarks/kriging.py speed      timing and scale, about ten minutes on a quiet machine

Each part prints its tables and writes them to docs/figures/kriging-PART.md.
"""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

PARTS = ["accuracy", "speed"]


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", choices=PARTS)
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' accuracy between runs")
    parser.add_argument("--quick", action="store_true", help="a small trial that writes nothing")
    options = parser.parse_args()
    # Set before NumPy and the peers load their thread pools.
    os.environ.update(
        OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", RAYON_NUM_THREADS="1"
    )
    peers = ", ".join(f"{name} {version(name)}" for name in import_module("kriging_peers").PACKAGES)
    for part in [options.part] if options.part else PARTS:
        sections = [
            f"# The emulator's {part}",
            f"Written by `python benchmarks/kriging.py {part}`, on one thread of: {hardware()}.",
            f"Peers: {peers}.",
        ]
        for section in import_module(f"kriging_{part}").sections(options):
            print(section, end="\n\n", flush=True)
            sections.append(section)
        if not options.quick:
            page = Path(__file__).parent.parent / "docs" / "figures" / f"kriging-{part}.md"
            page.parent.mkdir(exist_ok=True)
            page.write_text("\n\n".join(sections) + "\n")


if __name__ == "__main__":
    main()
