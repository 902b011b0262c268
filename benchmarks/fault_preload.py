"""What the process from which faults.py forks its calls has loaded. It is most of a small campaign's time."""

import gc
import importlib
import pkgutil

import numpy as np

from dfk_core import Kriging

PACKAGES = ("dfk_core", "flows.steps", "flows.report", "flows.store", "flows.planning", "flows.emulators")
MODULES = (
    "flows.cli.app",
    "flows.cli.display",
    "flows.campaign",
    "prefect.flow_engine",
    "prefect.task_engine",
    "prefect.artifacts",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_svg",
    "pyarrow.dataset",
    "pyarrow.parquet",
)

for package in PACKAGES:
    for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        importlib.import_module(found.name)
for module in MODULES:
    importlib.import_module(module)

# A first fit loads the compiled loops.
sites = np.random.default_rng(0).random((24, 2))
Kriging().fit(sites, np.sin(3 * sites).sum(axis=1)).predict(sites / 2)
gc.freeze()
