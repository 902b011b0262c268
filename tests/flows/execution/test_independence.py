import random

import pytest

from dfk_core.curves import Curve
from flows.execution.independence import Disturbed, Independence
from flows.store.runs import Run
from simulators.protocol import Outcome

RUNS = [Run(f"r{i}", {"a": i / 32}, i, 0, 0, "design") for i in range(32)]


def audit(stored, alone):
    def outcome(value):
        return (
            Outcome("ok", curves={"y": value})
            if isinstance(value, Curve)
            else Outcome("ok", {"y": 1.0 * value})
        )

    outcomes = {run.run_id: outcome(stored(run.values["a"])) for run in RUNS}
    return Independence(RUNS, outcomes, lambda runs: [outcome(alone(runs[0].values["a"]))]).test(3)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, a: rng.gauss(a, 0.1),
        lambda rng, a: round(rng.gauss(a, 0.1), 1),
        lambda rng, a: round(rng.gauss(10 * a, 0.01), 2),
        lambda rng, a: rng.random() < a,
        lambda rng, a: rng.random() < 0.1,
        lambda rng, a: sum(rng.random() < a for _ in range(20)) / 20,
        lambda rng, a: a + rng.gauss(0, 1e-13),
    ],
)
def test_honest_noise_is_hardly_ever_called_a_fault(noise):
    rng = random.Random(0)
    found = [audit(*[lambda a: noise(rng, a)] * 2) for _ in range(300)]
    assert sum(isinstance(finding, Disturbed) for finding in found) <= 3


def test_one_run_with_another_runs_answer_is_found():
    assert audit(lambda a: 0.3 + (1 / 32 if a == 3 / 32 else a), lambda a: 0.3 + a).run.run_id == "r3"


def test_counts_and_curves_that_have_drifted_are_found():
    assert isinstance(audit(lambda a: 64 * a + 1, lambda a: 64 * a), Disturbed)
    assert isinstance(audit(lambda a: Curve([0, 1], [a, 0.11]), lambda a: Curve([0, 1], [a, 0.1])), Disturbed)
