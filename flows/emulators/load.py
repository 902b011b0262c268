"""Finding the emulators in a model file or a campaign's folder."""

from pathlib import Path

from dfk_core.errors import InputError, suggest
from dfk_core.kriging import Emulator
from flows.store import read_result


def load_emulators(model: str | Path, response: str | None = None) -> list[Emulator]:
    """The emulator in a model file, or those that a campaign's result lists; only `response`'s if given."""
    model = Path(model)
    paths = [model]
    if model.is_dir():
        responses = read_result(model)["responses"]
        paths = [model / details["model"] for details in responses.values() if details.get("model")]
        if not paths:
            raise InputError(f"The campaign in {model} has no emulator yet. Let `dfk run` finish a batch.")
    return chosen([Emulator.load(path) for path in paths], response, str(model))


def chosen(emulators: list[Emulator], response: str | None, source: str) -> list[Emulator]:
    """All the emulators, or the one of `response`."""
    names = [emulator.response for emulator in emulators]
    if response is not None and response not in names:
        raise InputError(f"{source} has no emulator of '{response}'. {suggest(response, names)}")
    return [emulator for emulator in emulators if response in (None, emulator.response)]
