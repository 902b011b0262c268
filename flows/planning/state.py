"""What a campaign's design has found so far, from which the next runs are chosen."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from dfk_core.kriging import Kriging


class DesignState:
    """The design's runs, and the emulators fitted to them. `folder` is the campaign's."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.runs = pd.DataFrame()
        self.steps = 0
        """How many times runs have been added."""
        self.fits: dict[str, dict[str, Any]] = {}
        """The file and the errors of the latest emulator, for each response that has one."""
        self.fit_key = ""
        """A hash of all that those emulators came from."""
        self.history: list[dict[str, Any]] = []
        """The emulators' errors after each refit."""

    @property
    def successes(self) -> pd.DataFrame:
        return self.runs[self.runs["status"] == "ok"]

    def add(self, runs: pd.DataFrame) -> None:
        self.runs = pd.concat([self.runs, runs], ignore_index=True) if len(self.runs) else runs
        self.steps += 1

    def latest(self, key: str) -> dict[str, float]:
        """One figure of each response's latest fit, such as `rimse`."""
        return {name: fit[key] for name, fit in self.fits.items()}

    def models(self) -> dict[str, "Kriging"]:
        """An emulator for each response; none before the first fit."""
        return {name: self.model(name) for name in self.fits}

    def model(self, response: str) -> "Kriging":
        from dfk_core.kriging import Emulator, Kriging

        # Always from the file, so that a resumed campaign does the same arithmetic as an unbroken one.
        model = Emulator.load(self._folder / self.fits[response]["model"]).model
        assert isinstance(model, Kriging)
        return model
