"""Finding a model's parameters from measurements, and judging the result on others."""

from pathlib import PurePath
from typing import TYPE_CHECKING

from dfk_core.lazy import loader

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
__getattr__ = loader(__name__, _HOMES)


def names_a_table(holdout: object) -> bool:
    """Whether a holdout is a file's name. Unlike a share, that has a letter after its last dot."""
    return isinstance(holdout, str) and PurePath(holdout).suffix[1:2].isalpha()
