"""Responses that are curves along an index, such as time, and their emulator."""

from typing import TYPE_CHECKING

from dfk_core.curves.curve import Curve
from dfk_core.lazy import loader

if TYPE_CHECKING:
    from dfk_core.curves.emulator import CurveEmulator
    from dfk_core.curves.model import CurveKriging

__all__ = ["Curve", "CurveEmulator", "CurveKriging"]

# Loaded on first use, so that simulators and the store do not pay for SciPy.
_HOMES = {"CurveEmulator": "emulator", "CurveKriging": "model"}
__getattr__ = loader(__name__, _HOMES)
