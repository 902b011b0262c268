"""Two Monte Carlo models over x = 1..243, shaped like the black boxes in Barnes (2012), section 6.4."""

import random


def cubic(x: float = 122, seed: int = 0) -> dict[str, float]:
    """The cubic passes through all 20 observations of System 1 (Table 46)."""
    return {"y": (4 * x**3 + 0.8 * x**2 + 2) * random.Random(int(seed)).gauss(1, 0.01)}


def linear(x: float = 122, seed: int = 0) -> dict[str, float]:
    """The line follows the model of System 2 (Table 54), which that system's observations do not."""
    return {"y": 30 + x / 6 + random.Random(int(seed)).gauss(0, 3)}
