import math
import subprocess
import sys

import numpy as np
import pytest

from dfk_core.errors import InputError

NAMES = (("k",), ("x",))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("keys", "end"),
    [
        ({}, 0.8**10),
        ({"mode": "model-exchange"}, math.exp(-2)),
        ({"mode": "model-exchange", "solver": "euler"}, 0.8**10),
    ],
)
def test_each_version_and_mode_gives_its_closed_form(runner, lag_fmus, version, keys, end):
    outcome = runner(*NAMES, "t", fmu=lag_fmus[version], stop_time=1, step=0.1, **keys)(k=2.0)
    assert outcome.status == "ok", outcome.reason
    assert outcome.curves["x"].index == pytest.approx(np.linspace(0, 1, 11))
    assert outcome.curves["x"].values[-1] == pytest.approx(end, rel=1e-3)


def test_dated_inputs_renamed_variables_and_final_values(project, runner, lag_fmus):
    project.write("weather.csv", "Time;U;site\n2024-05-01 00:00:00;0;A\n2024-05-01 00:00:04;4,0;A\n")
    keys = {"variables": {"start": "body.x0", "end": "x"}, "final_values": "end", "constants": {"start": 0}}
    run = runner(
        ("k",), ("x", "end"), "t", fmu=lag_fmus[3], inputs="weather.csv", mode="model-exchange", **keys
    )
    outcome = run(k=1.0)
    assert outcome.responses == {"end": pytest.approx(3 + math.exp(-4), rel=1e-3)}
    assert outcome.curves["x"].at(np.datetime64("2024-05-01T00:00:01")) == pytest.approx(
        math.exp(-1), rel=1e-3
    )


def test_a_crash_or_a_stall_costs_one_run(runner, lag_fmus):
    run = runner(*NAMES, fmu=lag_fmus[2], stop_time=1, step=0.5)
    assert "SIGSEGV" in run(k=13.0).reason
    assert "discards the step" in run(k=14.0).reason
    assert run(k=1.0).responses == {"x": 0.25}


def test_every_setting_is_in_the_fingerprint(project, simulator, lag_fmus):
    project.write("u.csv", "time,u\n0,1\n1,1\n")
    exchange = {"mode": "model-exchange"}
    changes = [
        {},
        exchange,
        exchange | {"solver": "euler"},
        {"step": 0.1},
        {"stop_time": 2},
        {"inputs": "u.csv"},
    ]
    found = {
        simulator(*NAMES, **{"fmu": lag_fmus[2], "stop_time": 1, **keys}).fingerprint for keys in changes
    }
    project.write("u.csv", "time,u\n0,1\n1,2\n")
    found.add(simulator(*NAMES, fmu=lag_fmus[2], stop_time=1, inputs="u.csv").fingerprint)
    assert len(found) == len(changes) + 1


@pytest.mark.parametrize(
    ("names", "keys", "message"),
    [
        ((("body.xO",), ("x",)), {}, "Did you mean 'body.x0'"),
        ((("k",), ("der(y)",)), {}, r"no variable 'der\(y\)'"),
        ((("der(x)",), ("x",)), {}, "cannot be set"),
        (NAMES, {"inputs": "u.csv"}, "'v' is not an input"),
        (NAMES, {"stop_time": None}, "the time at which a run ends"),
        (NAMES, {"solver": "euler"}, "its own solver"),
        (NAMES, {"fmu": "u.csv"}, "not an FMU"),
    ],
)
def test_a_mistake_is_refused_before_any_run(project, simulator, lag_fmus, names, keys, message):
    project.write("u.csv", "time,v\n0,1\n")
    with pytest.raises(InputError, match=message):
        simulator(*names, **{"fmu": lag_fmus[2], "stop_time": 1, **keys})


def test_an_fmu_that_another_tool_exported(project, runner):
    pytest.importorskip("pythonfmu")
    pytest.importorskip("fmpy")
    source = """
    from pythonfmu import Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability as Variability, Integer, Real

    class Tank(Fmi2Slave):
        def __init__(self, **keys):
            super().__init__(**keys)
            self.taps, self.level = 1, 0.0
            fixed = {"causality": Causality.parameter, "variability": Variability.fixed}
            self.register_variable(Integer("taps", **fixed))
            self.register_variable(Real("level", causality=Causality.output))

        def do_step(self, time, step):
            self.level += self.taps * step
            return True
    """
    project.write("tank.py", source)
    subprocess.run(
        [sys.executable, "-m", "pythonfmu", "build", "-f", "tank.py"], cwd=project.folder, check=True
    )
    run = runner(("taps",), ("level",), fmu="Tank.fmu", stop_time=2, step=0.5)
    assert [run(taps=taps).responses for taps in (3, 4, 3)] == [{"level": 6}, {"level": 8}, {"level": 6}]
    assert "whole numbers" in run(taps=2.5).reason
