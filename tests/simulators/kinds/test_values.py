"""Values of any library's types reach a simulator, and come back from it, as the numbers that they are."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

CONSTANTS = {"weights": [1, 2.5], "steel": {"name": "S235", "grades": [3, 4]}}


def returning(project, answer, arguments="a, b"):
    project.write("model.py", f"import numpy as np\ndef simulate({arguments}):\n    return {answer}\n")
    return {"python": "model.py:simulate"}


@pytest.mark.parametrize("index", [None, "t"])
def test_numpy_scalars_and_arrays_of_one_element_are_numbers(project, runner, index):
    answers = {
        "np.float32(0.5)": 0.5,
        "np.float16(0.5)": 0.5,
        "np.longdouble(0.5)": 0.5,
        "np.uint8(200)": 200,
        "np.int64(-3)": -3,
        "np.True_": 1,
        "np.array(0.5)": 0.5,
        "np.array([0.5])": 0.5,
        "np.array([[0.5]])": 0.5,
        "[np.float32(0.5)]": 0.5,
        "(0.5,)": 0.5,
        "np.ma.array([0.5])": 0.5,
        "np.ma.masked_invalid([np.nan, 0.5]).mean()": 0.5,
    }
    run = runner(**returning(project, "eval(a)"), index=index)
    assert {text: run(a=text, b=0).responses.get("y") for text in answers} == answers


@pytest.mark.parametrize("index", [None, "t"])
def test_what_is_no_real_number_is_a_failed_run(project, runner, index):
    answers = [
        "np.ma.masked",
        "np.ma.masked_invalid([np.nan, np.nan]).mean()",
        "np.ma.array([5.0], mask=True)",
        "np.ma.array(5.0, mask=True)",
        "[np.ma.masked]",
        "[np.ma.array([5.0], mask=True)]",
        "{'y': np.ma.masked}",
        "np.ma.array([(5.0,)], dtype=[('y', float)], mask=True)",
        "np.ma.array([(5.0,)], dtype=[('y', float)], mask=True)[0]",
        "np.complex128(1 + 2j)",
        "np.array([1 + 2j])",
        "np.clongdouble(1 + 2j)",
        "np.datetime64('2024-01-01', 'ns')",
        "np.array([])",
        "np.array(['5'])",
        "np.array([1.0, 2.0])",
        "np.float32('nan')",
        "np.finfo(float).max",
        "np.finfo('f4').max",
    ]
    run = runner(**returning(project, "eval(a)"), index=index)
    outcomes = {text: run(a=text, b=0) for text in answers}
    assert {text: outcome.responses for text, outcome in outcomes.items() if outcome.status == "ok"} == {}
    assert "masked" in outcomes["np.ma.masked"].reason


def test_a_function_gets_fresh_lists_and_mappings_in_each_run(project, runner):
    answer = "weights.pop() + steel['grades'].pop() + len(steel['name'])"
    run = runner(**returning(project, answer, "a, b, weights, steel"), constants=CONSTANTS)
    assert [run().responses, run().responses] == [{"y": 10.5}] * 2


def test_a_program_gets_lists_and_mappings_as_json_or_side_by_side(project, runner):
    project.write("deck.tmpl", "{steel}\n{weights}\n{weights:.1f}\n")
    assert runner(command="echo 1", templates="deck.tmpl", constants=CONSTANTS)().status == "ok"
    steel, weights, plain = (project.folder / "work/r1/deck").read_text().splitlines()
    assert (json.loads(steel), json.loads(weights), plain) == (CONSTANTS["steel"], [1, 2.5], "1.0 2.5")


def test_numpy_constants_are_the_same_simulator_as_plain_ones(simulator):
    def fingerprint(**constants):
        return simulator(command="echo {k} {w}", constants=constants).fingerprint

    assert fingerprint(k=np.float64(0.1), w=np.arange(2)) == fingerprint(k=0.1, w=[0, 1])
    for gap in (np.ma.masked_equal([1, 2], 2), np.ma.masked, [1, np.nan]):
        with pytest.raises(ValidationError, match="finite number"):
            fingerprint(k=1, w=gap)
