import pytest

from simulators.protocol import Job
from simulators.registry import SimulatorSpec, prepare
from simulators.runner import Runner


@pytest.fixture
def simulator(project):
    def make(factors=("a", "b"), responses=("y",), index=None, **keys):
        return prepare(SimulatorSpec(**{"retries": 0, **keys}), factors, responses, project.folder, index)

    return make


@pytest.fixture
def runner(project, simulator):
    """`runner(**keys)` gives a function from factor values to the outcome of one run."""
    opened = []

    def make(*names, **keys):
        opened.append(started := Runner(simulator(*names, **keys), project.folder / "work"))
        return lambda seed=7, **values: started.run(Job("r1", values or {"a": 0.25, "b": 2}, seed))

    yield make
    for started in opened:
        started.close()
