"""An FMU as a function of its start values. It is called in the model's own process."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import fmpy
import numpy as np


class FmuError(Exception):
    """The FMU cannot do this run."""


@dataclass
class FmuModel:
    """An unpacked FMU with its settings.

    Attributes
    ----------
    settings : dict
        Keywords of `fmpy.simulate_fmu`.
    variables : dict
        The FMU's names for those of the campaign that differ.
    curves : list of str
        The responses that are given along `index`. The others are given as their last value.
    origin : numpy.datetime64, optional
        The date of time 0, if the index is to hold dates.
    """

    folder: Path
    settings: Mapping[str, Any]
    variables: Mapping[str, str]
    responses: Sequence[str]
    curves: Sequence[str]
    index: str | None
    origin: Any

    @cached_property
    def description(self) -> Any:
        return fmpy.read_model_description(self.folder, validate=False)

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        start_values = {self._own(name): value for name, value in values.items()}
        for variable in self.description.modelVariables:
            value = start_values.get(variable.name)
            if "Int" in variable.type and isinstance(value, float) and value % 1:  # FMPy would cut it off.
                raise FmuError(f"'{variable.name}' takes whole numbers. Give the factor type: integer")
        if self.settings["fmi_type"] == "ModelExchange" and self.settings["solver"] == "CVode":
            _make_cvode_follow_inputs()
        self._reached = -math.inf
        result = fmpy.simulate_fmu(
            str(self.folder),
            model_description=self.description,
            start_values=start_values,
            output=[self._own(name) for name in self.responses],
            step_finished=self._refuse_a_stall if self.settings["fmi_type"] == "CoSimulation" else None,
            **self.settings,
        )
        answer = {name: np.array(result[self._own(name)], dtype=float) for name in self.responses}
        answer |= {name: answer[name][-1] for name in self.responses if name not in self.curves}
        if self.index:
            time = np.array(result["time"])
            answer[self.index] = (
                time if self.origin is None else self.origin + np.rint(1e9 * time).astype("m8[ns]")
            )
        return answer

    def _own(self, name: str) -> str:
        return self.variables.get(name, name)

    def _refuse_a_stall(self, time: float, recorder: Any) -> bool:
        """FMPy would try a step that the FMU discards again for ever."""
        if time <= self._reached:
            raise FmuError(f"the FMU discards the step from time {time:g}. Try a smaller simulator.step")
        self._reached = time
        return True


@cache
def _make_cvode_follow_inputs() -> None:
    """FMPy sets the inputs only between CVode's steps, which delays them by up to 1% of the run's length."""
    from fmpy.sundials import CVodeSolver

    derivatives = CVodeSolver.f

    def with_inputs(solver: Any, time: float, *arguments: Any) -> Any:
        solver.input.apply(time, discrete=False, after_event=True)
        return derivatives(solver, time, *arguments)

    CVodeSolver.f = with_inputs
