"""Kriging: the kernels and solvers that the whole product shares, and the emulator built on them."""

from typing import TYPE_CHECKING

from dfk_core.lazy import loader

if TYPE_CHECKING:
    from dfk_core.kriging.emulator import Emulator, ExtrapolationWarning
    from dfk_core.kriging.model import Kriging

__all__ = ["Emulator", "ExtrapolationWarning", "Kriging"]

# Loaded on first use, so that users of the kernels or of `Kriging` alone do not pay for pandas.
_HOMES = {"Emulator": "emulator", "ExtrapolationWarning": "emulator", "Kriging": "model"}
__getattr__ = loader(__name__, _HOMES)
