"""Finding a model's parameters from measurements, and judging the result on others."""

from importlib import import_module
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dfk_core.calibration.existing_runs import calibrate
    from dfk_core.calibration.model import CalibratedModel
    from dfk_core.calibration.results import Calibration, Parameter

__all__ = ["CalibratedModel", "Calibration", "Parameter", "calibrate"]

MAX_PARAMETERS = 20

# Loaded on first use, so that a stored result can be put into words without SciPy.
_HOMES = {
    "CalibratedModel": "model",
    "Calibration": "results",
    "Parameter": "results",
    "calibrate": "existing_runs",
}


def names_a_table(holdout: object) -> bool:
    """Whether a holdout is a file's name. Unlike a share, that has a letter after its last dot."""
    return isinstance(holdout, str) and PurePath(holdout).suffix[1:2].isalpha()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dfk_core.calibration' has no attribute '{name}'")
    return getattr(import_module(f"dfk_core.calibration.{_HOMES[name]}"), name)
