"""What a Python model keeps from one run does not reach the next."""

import pytest

MODEL = {"python": "model.py:simulate"}
COUNTERS = {
    "a list": "seen = []\ndef simulate(a, b):\n    seen.append(a)\n    return len(seen)",
    "a number": "n = 0\ndef simulate(a, b):\n    global n\n    n += 1\n    return n",
    "a default": "def simulate(a, b, seen=[]):\n    seen.append(a)\n    return len(seen)",
    "a class": "class Car:\n    n = 0\ndef simulate(a, b):\n    Car.n += 1\n    return Car.n",
    "an array": "import numpy\nn = numpy.zeros(3)\ndef simulate(a, b):\n    n[1] += 1\n    return n[1]",
    "an iterator": "import itertools\nids = itertools.count(1)\ndef simulate(a, b):\n    return next(ids)",
    "a generator": "ids = (n for n in range(1, 9))\nsimulate = lambda a, b: next(ids)",
    "another module": "import part\ndef simulate(a, b):\n    part.seen[a + len(part.seen)] = 1\n"
    "    return len(part.seen)",
    "a late import": "def simulate(a, b):\n    import part\n    part.seen[len(part.seen)] = 1\n"
    "    return len(part.seen)",
}


@pytest.mark.parametrize("kept", COUNTERS)
def test_each_run_starts_as_the_first_did(project, runner, kept):
    project.write("model.py", COUNTERS[kept]).write("part.py", "seen = {}")
    run = runner(**MODEL)
    assert [run().responses["y"] for _ in range(3)] == [1, 1, 1]


def test_the_note_names_the_variable_and_isolate_false_keeps_it(project, runner):
    project.write("model.py", COUNTERS["a list"])
    run = runner(**MODEL)
    assert run().notes == () and "`seen`" in run().notes[0]
    run = runner(**MODEL, isolate=False)
    assert [run().responses["y"] for _ in range(3)] == [1, 2, 3]


@pytest.mark.parametrize(("isolate", "processes"), [(None, 1), (True, 3)])
def test_only_isolate_gives_each_run_a_process(project, runner, isolate, processes):
    project.write("model.py", "import os\nsimulate = lambda a, b: os.getpid()")
    run = runner(**MODEL, isolate=isolate)
    assert len({run().responses["y"] for _ in range(3)}) == processes


@pytest.mark.parametrize(
    "source",
    ["from part import rng\nsimulate = lambda a, b: rng", "simulate = lambda a, b: __import__('part').rng"],
)
def test_a_generator_of_the_module_follows_each_runs_seed(project, runner, source):
    project.write("model.py", f"{source}.random()").write("part.py", "import random\nrng = random.Random(0)")
    run = runner(**MODEL)
    first, other, again = (run(seed).responses["y"] for seed in (1, 2, 1))
    assert first == again != other
