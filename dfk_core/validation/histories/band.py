"""Where the gap at one site lies against the tolerance, judged by its moving averages of every length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri, stdtrit

from dfk_core.curves.curve import Array
from dfk_core.validation.decision import Position
from dfk_core.validation.histories.margins import Averager, Margins, Windows
from dfk_core.validation.histories.profile import Profile

# A lone reading is an outlier only if even noise with tails as heavy as Student's t with 4 degrees of
# freedom would not give it.
HEAVY_TAILS = 4


@dataclass(frozen=True)
class Band:
    """The moving average on which the finding at one site rests.

    Attributes
    ----------
    position : {"inside", "outside", "across"}
        Against the tolerance, or against zero if there is none.
    windows, estimate, half_width
        The windows, the mean gap in each, and its margin.
    stretch : slice
        The readings where the gap is worst.
    excess : float
        How far beyond the tolerance the worst window's mean is. Negative if it is inside.
    outliers : ndarray of int
        Lone readings beyond the tolerance, which decide nothing but stand in the way of a pass.
    """

    position: Position
    windows: Windows
    estimate: Array
    half_width: Array
    stretch: slice
    excess: float
    outliers: NDArray[np.intp]


def departure_p_value(margins: Margins, alpha: float) -> float:
    """For the window that stands out most from zero. It is exact in being above or below `alpha`."""
    least = 1.0
    for scale in _failing_scales(margins):
        tail = margins.failing_tail(scale, alpha)
        ratio = _ratio(np.abs(margins.means[scale]), margins.to_fail(scale, alpha)).max()
        least = min(least, float(alpha * ndtr(ratio * ndtri(tail)) / tail))
    return least


def judge_band(profile: Profile, margins: Margins, alpha: float, failing_alpha: float) -> Band:
    """Judge one site. A pass needs all sites, so only a failure needs `alpha` shared out among them."""
    low = Averager(profile.low)
    high = Averager(profile.high)
    excesses = [
        np.maximum(mean - high(windows), low(windows) - mean)
        for mean, windows in zip(margins.means, margins.windows, strict=True)
    ]
    outliers = _outliers(profile, margins, alpha)

    def band(position: Position, scale: int, half_width: Array, worst: int) -> Band:
        stretch = _stretch(profile, margins, scale, excesses[scale], worst)
        excess = float(excesses[scale][worst])
        return Band(
            position, margins.windows[scale], margins.means[scale], half_width, stretch, excess, outliers
        )

    failing = {
        s: margins.to_fail(s, failing_alpha) for s in _failing_scales(margins) if excesses[s].max() > 0
    }
    if failing:
        scale = max(failing, key=lambda s: np.max(excesses[s] - failing[s]))
        beyond = excesses[scale] - failing[scale]
        if beyond.max() > 0:
            return band("outside", scale, failing[scale], int(beyond.argmax()))
    passing: list[Array] = []
    for scale, excess in enumerate(excesses):
        passing.append(margins.to_pass(scale, alpha))
        if np.all(excess + passing[scale] <= 0):
            hidden = _hidden_fault(margins, excesses, passing)
            if hidden is None:
                return band("inside", scale, passing[scale], int(excess.argmax()))
            return band("across", hidden[0], passing[hidden[0]], hidden[1])
    # Show the scale whose margin is nearest to half the tolerance, or without one the coarsest.
    room = np.median(profile.high - profile.low) / 4
    scale = next(
        (s for s, half_width in enumerate(passing) if np.median(half_width) <= room), len(passing) - 1
    )
    return band("across", scale, passing[scale], int(np.argmax(excesses[scale] + passing[scale])))


def _failing_scales(margins: Margins) -> range:
    """Single readings fail a model only in a record too short for averages: their tails may be heavy."""
    return range(min(1, len(margins.windows) - 1), len(margins.windows))


def _hidden_fault(margins: Margins, excesses: list[Array], passing: list[Array]) -> tuple[int, int] | None:
    """The scale and place of a window beyond the tolerance that the passing scale averages away.

    It counts if it stands out from that average by more than its own margin.
    """
    coarse = len(passing) - 1
    for scale in range(coarse):
        beyond = np.flatnonzero(excesses[scale] > 0)
        windows = margins.windows[scale]
        around = np.interp(windows.middle[beyond], margins.windows[coarse].middle, margins.means[coarse])
        margin = passing[scale][beyond]
        found = beyond[np.abs(margins.means[scale][beyond] - around) > margin]
        if len(found):
            return scale, int(found[excesses[scale][found].argmax()])
    return None


def _outliers(profile: Profile, margins: Margins, alpha: float) -> NDArray[np.intp]:
    spikes = margins.scatter.spikes
    gap = profile.gap[spikes]
    beyond = (gap > profile.high[spikes]) | (gap < profile.low[spikes])
    if not beyond.any():
        return spikes[beyond]
    tail = alpha / (2 * len(profile.gap))
    sd = margins.to_pass(0, alpha)[spikes] / -ndtri(tail)
    heavy = -stdtrit(HEAVY_TAILS, tail) * np.sqrt((HEAVY_TAILS - 2) / HEAVY_TAILS)
    return spikes[beyond & (np.abs(gap - margins.scatter.despiked[spikes]) > heavy * sd)]


def _stretch(profile: Profile, margins: Margins, scale: int, excess: Array, worst: int) -> slice:
    """The readings round the worst window over which the gap stays beyond the tolerance on the same side.

    Of the stretches that hold the window's worst reading, it is the one with the largest summed excess.
    """
    windows = margins.windows[scale]
    gap = margins.scatter.despiked
    mean = margins.means[scale][worst]
    over = gap - profile.high if mean > 0 else profile.low - gap
    # Counting from part of the way up keeps noise round a small tolerance from lengthening the stretch.
    over = over - (excess[worst] / 4 if excess[worst] > 0 else 1.25 * excess[worst])
    first = windows.first[worst]
    peak = first + int(over[first : first + windows.length].argmax())
    before = int(np.cumsum(over[peak::-1]).argmax())
    after = int(np.cumsum(over[peak:]).argmax())
    return slice(peak - before, peak + after + 1)


def _ratio(size: Array, margin: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.where(size > 0, size / margin, 0.0))
