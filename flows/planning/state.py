"""What a campaign's design has found so far, from which the next runs are chosen."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dfk_core.curves.curve import Array
from dfk_core.curves.scores import leading_scores, mean_level
from dfk_core.curves.tables import curve_columns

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

    @property
    def levels(self) -> pd.DataFrame:
        """The runs, with each curve replaced by its average along the index."""
        averages = {
            name: self.runs[name].map(mean_level, na_action="ignore") for name in curve_columns(self.runs)
        }
        return self.runs.assign(**averages).astype(dict.fromkeys(averages, float))

    def values(self, response: str) -> Array:
        """What `model` is fitted to: a number for each run that succeeded."""
        cells = self.successes[response]
        return leading_scores(list(cells)) if "index" in self.fits[response] else cells.to_numpy()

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
        """A curve's stand-in, for choosing runs, is an emulator of its first principal component."""
        from dfk_core.curves import CurveKriging
        from dfk_core.kriging import Emulator, Kriging

        # Always from the file, so that a resumed campaign does the same arithmetic as an unbroken one.
        emulator = Emulator.load(self._folder / self.fits[response]["model"])
        model: object = emulator.model
        if isinstance(model, CurveKriging):
            stand_in = Kriging(noise=model.noise, categorical=model.categorical, seed=model.seed)
            return stand_in.fit(emulator.space.encode(self.successes), self.values(response))
        assert isinstance(model, Kriging)
        return model
