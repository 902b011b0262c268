"""A pump's efficiency. Put your own simulator here."""

import random


def simulate(flow: float, speed: float, impeller: str, seed: int) -> dict[str, float]:
    """Take the factors by name, and `seed` if the model is random. Return the responses by name."""
    best_flow = 0.02 * speed
    peak = {"cast": 76.0, "milled": 81.0}[impeller]
    efficiency = peak * (1 - 0.6 * (flow / best_flow - 1) ** 2)
    return {"efficiency": efficiency + random.Random(seed).gauss(0, 0.5)}
