import numpy as np


def simulate(rate, size):
    """Daily values of a pulse. A quick one ends early."""
    day = np.arange(30 if rate < 0.35 else 24)
    level = size * rate * day * np.exp(-rate * day)
    return {"date": np.datetime64("2024-02-20") + day, "level": level, "peak": float(level.max())}
