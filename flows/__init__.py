"""What the commands do, as Python functions. Campaigns and checks are Prefect flows."""

import os
from typing import TYPE_CHECKING

from dfk_core.lazy import loader

if TYPE_CHECKING:
    from flows.campaign import run_campaign
    from flows.check.flow import check_campaign
    from flows.emulators.fit import fit_emulator
    from flows.emulators.predict import predict
    from flows.pilot.plan import plan
    from flows.status import load_result

__all__ = ["check_campaign", "fit_emulator", "load_result", "plan", "predict", "run_campaign"]

# Prefect reads these when it is imported. Its telemetry is off unless the user turns it on.
if os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false").lower() not in (
    "1",
    "true",
    "yes",
    "on",
):
    os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")

# Loaded on first use, so that commands that orchestrate nothing never import Prefect.
_HOMES = {
    "run_campaign": "campaign",
    "check_campaign": "check.flow",
    "fit_emulator": "emulators.fit",
    "load_result": "status",
    "plan": "pilot.plan",
    "predict": "emulators.predict",
}
__getattr__ = loader(__name__, _HOMES)
