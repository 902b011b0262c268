"""Designs, kriging and validation: numbers in, numbers out."""

from typing import TYPE_CHECKING

from dfk_core.lazy import loader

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
__getattr__ = loader(__name__, _HOMES)
