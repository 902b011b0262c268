"""The audit's reasoning: do a few runs come out the same alone, in a fresh process, with the same seed?"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfk_core.words import describe_site
from flows.store.runs import Run, site
from simulators.protocol import Outcome

Repeat = Callable[[Sequence[Run]], Sequence[Outcome]]
"""Does runs one after another in one fresh process, while no other run is under way."""

# Threads that add in another order change the last digits, and a solver may magnify that.
_SHARE_OF_SPREAD = 1e-6
_SHARE_OF_VALUE = 1e-10
# Noise in a count or a rounded number often repeats itself by chance, so those must differ at several sites.
# These settings call such noise a fault in under 1% of the trials in the tests.
_CONFIRMATIONS = 5
_COARSE_DIGITS = 4
_COARSE_SITES = 3


@dataclass(frozen=True)
class Disturbed:
    """A stored run differs from its repeats, which agree with each other."""

    run: Run
    difference: str


@dataclass(frozen=True)
class Noisy:
    """The repeats of a run differ from each other, so the model has noise that the seed does not set."""

    run: Run


class Independence:
    """Tests the stored `outcomes` of `runs`, which are given in the order in which they ended."""

    def __init__(self, runs: Sequence[Run], outcomes: Mapping[str, Outcome], repeat: Repeat) -> None:
        self._runs = [run for run in runs if outcomes[run.run_id].status == "ok"]
        self._outcomes = outcomes
        self._repeat = repeat
        self.repeats = 0

    def test(self, budget: int, is_said_noisy: bool = False) -> Disturbed | Noisy | None:
        """Repeat the runs most likely to be disturbed. Only a difference is followed up past `budget`."""
        found: list[Disturbed] = []
        for run in self._suspects():
            if self.repeats >= budget and not found:
                break
            stored = self._outcomes[run.run_id]
            alone = self._alone(run)
            if alone is None or not (difference := self._difference(stored, alone)):
                continue
            for _ in range(_CONFIRMATIONS):
                again = self._alone(run)
                if again is None or self._difference(alone, again):
                    return Noisy(run)
            found.append(Disturbed(run, difference))
            if len(found) == _COARSE_SITES or not (is_said_noisy or self._is_coarse(stored, alone)):
                return found[0]
        return Noisy(found[0].run) if found else None

    def keeps_state(self, run: Run) -> bool:
        """Whether a run changes when it follows others in the same process."""
        other = next((other for other in self._runs if other.run_id != run.run_id), run)
        first, _, again = self._repeat([run, other, run])
        return again.status != first.status or bool(self._difference(first, again))

    def _suspects(self) -> list[Run]:
        """First runs with another site's very answer, as a shared file gives; then runs from all along."""
        places = {(self._answer(run), site(run.values)) for run in self._runs}
        sites_with = Counter(answer for answer, _ in places)
        twins = [run for run in self._runs if sites_with[self._answer(run)] > 1]
        twins = [run for run in twins if not all(map(_looks_rounded, self._answer(run)))]
        twins.sort(key=lambda run: (sites_with[self._answer(run)], self._answer(run)))
        count = len(self._runs)
        spread = [self._runs[int(share * count)] for share in (0.8, 0.5, 0.99, 0.65, 0.35, 0.2, 0.9) if count]
        return list({run.run_id: run for run in [*twins[:2], *spread]}.values())

    def _is_coarse(self, stored: Outcome, alone: Outcome) -> bool:
        """Whether the responses that differ look like counts or rounded numbers."""
        pairs = zip(self._answer_of(stored), self._answer_of(alone), strict=False)
        return all(_looks_rounded(value) for pair in pairs if pair[0] != pair[1] for value in pair)

    def _alone(self, run: Run) -> Outcome | None:
        self.repeats += 1
        (outcome,) = self._repeat([run])
        return outcome if outcome.status == "ok" else None

    def _difference(self, stored: Outcome, alone: Outcome) -> str | None:
        """In words, the first response in which two outcomes differ by more than rounding."""
        for name, value in stored.responses.items():
            other = alone.responses.get(name, math.nan)
            if not abs(value - other) <= _SHARE_OF_SPREAD * self._spreads[name] + _SHARE_OF_VALUE * abs(
                value
            ):
                return f"{describe_site({name: value}, 6)}, but {other:.6g}"
        for name, curve in stored.curves.items():
            again = alone.curves.get(name)
            if again is None or again.dated != curve.dated:
                return f"a curve of {name}, but another"
            # A solver may choose other steps, so the gap is taken where both have values.
            same_grid = np.array_equal(curve.index, again.index)
            gaps = np.abs(curve.values - (again.values if same_grid else again.at(curve.index)))
            allowed = _SHARE_OF_SPREAD * np.ptp(curve.values) + _SHARE_OF_VALUE * np.abs(curve.values).max()
            if np.any(gaps > allowed):
                return f"a curve of {name}, but one that differs by up to {np.nanmax(gaps):.3g}"
        return None

    @cached_property
    def _spreads(self) -> Counter[str]:
        """The interquartile range of each response, which a few wild runs do not widen."""
        values: dict[str, list[float]] = {}
        for run in self._runs:
            for name, value in self._outcomes[run.run_id].responses.items():
                values.setdefault(name, []).append(value)
        return Counter({name: np.ptp(np.percentile(found, [25, 75])) for name, found in values.items()})

    def _answer(self, run: Run) -> tuple[float, ...]:
        return self._answer_of(self._outcomes[run.run_id])

    @staticmethod
    def _answer_of(outcome: Outcome) -> tuple[float, ...]:
        """The responses, with each curve as its mean."""
        means = {name: float(curve.values.mean()) for name, curve in outcome.curves.items()}
        return tuple(value for _, value in sorted({**outcome.responses, **means}.items()))


def _looks_rounded(value: float) -> bool:
    return value % 1 == 0 or value == float(f"{value:.{_COARSE_DIGITS}g}")
