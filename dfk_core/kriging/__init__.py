"""Kriging: the kernels and solvers that the whole product shares, and the emulator built on them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfk_core.kriging.emulator import Emulator, ExtrapolationWarning
    from dfk_core.kriging.model import Kriging

__all__ = ["Emulator", "ExtrapolationWarning", "Kriging"]

# Loaded on first use, so that users of the kernels or of `Kriging` alone do not pay for pandas.
_HOMES = {"Emulator": "emulator", "ExtrapolationWarning": "emulator", "Kriging": "model"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
