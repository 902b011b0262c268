import pytest

from simulators.inspection import inspect
from simulators.protocol import Job
from simulators.runner import Runner
from simulators.spec import SimulatorSpec


@pytest.fixture
def recipe(project):
    def make(factors=("a", "b"), responses=("y",), **simulator):
        return inspect(SimulatorSpec(**{"retries": 0, **simulator}), factors, responses, project.folder)

    return make


@pytest.fixture
def runner(project, recipe):
    """`runner(**simulator)` gives a function from factor values to the outcome of one run."""
    opened = []

    def make(*names, **simulator):
        opened.append(started := Runner(recipe(*names, **simulator), project.folder / "work"))
        return lambda seed=7, **values: started.run(Job("r1", values or {"a": 0.25, "b": 2}, seed))

    yield make
    for started in opened:
        started.close()
