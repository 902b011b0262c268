import numpy as np
import pytest

from dfk_core.design.sfflhd import SFFLHD
from dfk_core.kriging import Kriging
from flows.config.campaign_file import load_campaign
from simulators.models.availability import simulate


@pytest.fixture(scope="module")
def run(root):
    space = load_campaign(root / "data" / "availability").space

    def at(points, first_seed):
        sites = space.decode(points).to_dict("records")
        values = [simulate(**site, seed=first_seed + i)["vehicles_available"] for i, site in enumerate(sites)]
        return space.snap(points), np.array(values)

    return at


def test_128_runs_give_an_emulator_within_the_papers_1_7_percent(run):
    design = SFFLHD(8, 8, seed=0)
    model = Kriging().fit(*run(np.concatenate([design.next_batch() for _ in range(16)]), 0))
    points, values = run(np.random.default_rng(1).random((150, 8)), 1000)
    assert np.mean((model.predict(points) - values) ** 2) <= 0.017 * values.var()
