"""Finding the emulators, or the calibrated model, in a model file or a campaign's folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from dfk_core.calibration.model import CalibratedModel, is_calibrated
from dfk_core.errors import InputError, suggest
from dfk_core.kriging import Emulator
from flows.emulators.calibrated import CalibratedResponse
from flows.store import read_result

Predictor = Emulator | CalibratedResponse
P = TypeVar("P", bound=Predictor)


def load_predictors(model: str | Path, response: str | None = None) -> Sequence[Predictor]:
    """The responses of a calibrated model if there is one, and otherwise the emulators."""
    path = Path(model)
    if path.is_dir() and (calibration := read_result(path).get("calibration")):
        path = path / calibration["model"]
    if not path.is_dir() and is_calibrated(path):
        return chosen(CalibratedResponse.each(CalibratedModel.load(path)), response, str(model))
    return load_emulators(model, response)


def load_emulators(model: str | Path, response: str | None = None) -> list[Emulator]:
    """The emulator in a model file, or those that a campaign's result lists; only `response`'s if given."""
    model = Path(model)
    paths = [model]
    if model.is_dir():
        result = read_result(model)
        paths = [model / details["model"] for details in result["responses"].values() if details.get("model")]
        if not paths and result.get("calibration"):
            raise InputError(
                f"The campaign in {model} made its runs to calibrate, and has no design to fit. "
                "`dfk predict` gives its calibrated model."
            )
        if not paths:
            awaited = "the calibration" if result["campaign"].get("parameters") else "a batch"
            raise InputError(f"The campaign in {model} has no emulator yet. Let `dfk run` finish {awaited}.")
    return chosen([Emulator.load(path) for path in paths], response, str(model))


def chosen(emulators: Sequence[P], response: str | None, source: str) -> list[P]:
    """All the emulators, or the one of `response`."""
    names = [emulator.response for emulator in emulators]
    if response is not None and response not in names:
        raise InputError(f"{source} has no emulator of '{response}'. {suggest(response, names)}")
    return [emulator for emulator in emulators if response in (None, emulator.response)]
