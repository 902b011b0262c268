"""The emulator beside its peers (the `bench` extra, and ngspice), on one thread.

    python benchmarks/kriging.py            everything
    python benchmarks/kriging.py accuracy   errors beside the peers'
    python benchmarks/kriging.py coverage   whether the 95% intervals hold
    python benchmarks/kriging.py campaigns  adaptive batches, stopping at a target, and Sobol indices
    python benchmarks/kriging.py speed      timing and scale, about ten minutes on a quiet machine

Each part prints its tables and writes them to docs/figures/kriging-PART.md.
"""

import argparse
import os
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from figures import publish

PARTS = ["accuracy", "coverage", "campaigns", "speed"]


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
        sections = import_module(f"kriging_{part}").sections(options)
        publish(
            f"kriging-{part}",
            f"The emulator's {part}",
            f"One thread. Peers: {peers}.",
            *sections,
            save=not options.quick,
            command=f"kriging.py {part}",
        )


if __name__ == "__main__":
    main()
