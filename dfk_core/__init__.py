"""Designs, kriging and validation: numbers in, numbers out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfk_core.calibration import calibrate
    from dfk_core.design.sfflhd import SFFLHD
    from dfk_core.errors import DfkError, InputError
    from dfk_core.kriging import Kriging
    from dfk_core.validation import validate

__all__ = ["SFFLHD", "DfkError", "InputError", "Kriging", "calibrate", "validate"]

# Loaded on first use, so that `dfk --help` and simulator processes do not pay for SciPy.
_HOMES = {
    "SFFLHD": "design.sfflhd",
    "DfkError": "errors",
    "InputError": "errors",
    "Kriging": "kriging",
    "calibrate": "calibration",
    "validate": "validation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dfk_core' has no attribute '{name}'")
    return getattr(import_module(f"dfk_core.{_HOMES[name]}"), name)
