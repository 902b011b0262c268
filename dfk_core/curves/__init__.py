"""Responses that are curves along an index, such as time, and their emulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dfk_core.curves.curve import Curve

if TYPE_CHECKING:
    from dfk_core.curves.emulator import CurveEmulator
    from dfk_core.curves.model import CurveKriging

__all__ = ["Curve", "CurveEmulator", "CurveKriging"]

# Loaded on first use, so that simulators and the store do not pay for SciPy.
_HOMES = {"CurveEmulator": "emulator", "CurveKriging": "model"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
