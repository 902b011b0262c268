"""`manual`: runs that people do. worksheet.py has the table through which they are handed out."""

from typing import Literal

from simulators.simulator import Simulator
from simulators.spec import CommonKeys


class ManualKeys(CommonKeys):
    manual: str | Literal[True] | None = None
    """The table through which runs are handed out and taken back."""


class ManualSimulator(Simulator):
    key = "manual"
    Keys = ManualKeys
    harmless_keys = Simulator.harmless_keys | {"manual", "read"}
    is_run = False
