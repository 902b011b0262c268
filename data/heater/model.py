"""A heated block that loses heat to the room, as one lumped mass."""

import numpy as np

ROOM = 20.0


def simulate(power: float, conductance: float, capacity: float) -> dict[str, np.ndarray]:
    """The block's temperature over half an hour. The parameters arrive by name, as the factors do."""
    time = np.linspace(0, 1800, 16)
    rise = power / conductance * (1 - np.exp(-time * conductance / capacity))
    return {"time": time, "temperature": ROOM + rise}
