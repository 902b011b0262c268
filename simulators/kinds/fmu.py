"""`fmu`: a Functional Mock-up Unit of FMI 2 or 3, for co-simulation or model exchange, run through FMPy."""

import pickle
import threading
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from dfk_core.errors import InputError, suggest
from simulators.hosted import HostedKeys, HostedSimulator
from simulators.processes import temporary_folder
from simulators.sources import digests, existing
from simulators.spec import Names, Seconds

_MODES = {"co-simulation": "CoSimulation", "model-exchange": "ModelExchange"}
_SOLVERS = {"cvode": "CVode", "euler": "Euler"}
_unpacking = threading.Lock()


class FmuKeys(HostedKeys):
    fmu: str | None = None
    """An FMU file. Factors and constants are its start values, and responses are its variables."""
    mode: Literal["co-simulation", "model-exchange"] | None = None
    """By default co-simulation, if the FMU offers it."""
    solver: Literal["cvode", "euler"] = "cvode"
    """The solver for model exchange."""
    start_time: float | None = None
    stop_time: Seconds | None = None
    """By default the FMU's own, or else the end of the inputs."""
    step: Seconds | None = None
    """The time between recorded values, which is also the step of co-simulation and of Euler's method."""
    relative_tolerance: float | None = Field(None, gt=0, lt=1)
    inputs: str | None = None
    """A table with a column for time and one for each input variable."""
    variables: dict[str, str] = Field(default={})
    """The FMU's name for a factor, constant, response or `seed`, where it differs from the campaign's."""
    final_values: Names = Field(default=[])
    """With an index: the responses that are one number, their value at the end."""


class FmuSimulator(HostedSimulator):
    key = "fmu"
    Keys = FmuKeys
    file_keys = frozenset(["files", "fmu", "inputs"])
    survives_failure = False  # FMPy leaves a failed instance loaded.

    def check(self) -> None:
        self._path = existing(self.home, self.spec.fmu, "simulator.fmu")
        description = _describe(self._path)
        self.sources |= digests([self._path])
        self._variables = {variable.name: variable for variable in description.modelVariables}
        self._mode = self._choose_mode(description)
        interface = description.coSimulation if self._mode == "CoSimulation" else description.modelExchange
        self.isolated = bool(self.spec.isolate or interface.canBeInstantiatedOnlyOncePerProcess)
        self.takes_seed = "seed" in self.spec.variables
        self._check_names()
        self._inputs: Any = None
        self._origin: Any = None
        if self.spec.inputs:
            self._inputs, self._origin = self._read_inputs()
        self._span = self._choose_span(description.defaultExperiment)

    def hashed_arguments(self) -> list[str]:
        return [
            self._mode,
            self.short_name(str(self._path)),
            self.spec.inputs and Path(self.spec.inputs).name,
        ]

    def model(self) -> dict[str, Any]:
        from simulators.fmu_model import FmuModel

        spec = self.spec
        with _unpacking:
            folder = _unpacked(self.locate(self._path), self.sources[str(self._path)])
        settings = {
            "fmi_type": self._mode,
            "solver": _SOLVERS[spec.solver],
            "start_time": self._span[0],
            "stop_time": self._span[1],
            "step_size": spec.step,
            "output_interval": spec.step,
            "relative_tolerance": spec.relative_tolerance,
            "input": self._inputs,
        }
        varying = [
            name for name in self.responses if self._variable(name).variability not in ("fixed", "constant")
        ]
        curves = [name for name in varying if self.index and name not in spec.final_values]
        model = FmuModel(folder, settings, spec.variables, self.responses, curves, self.index, self._origin)
        return {"pickle": pickle.dumps(model)}

    def _choose_mode(self, description: Any) -> str:
        interfaces = {"co-simulation": description.coSimulation, "model-exchange": description.modelExchange}
        offered = [mode for mode, interface in interfaces.items() if interface is not None]
        if not offered or (self.spec.mode and self.spec.mode not in offered):
            asked = self.spec.mode or "co-simulation or model exchange"
            raise InputError(f"simulator.mode: {self._path.name} was not exported for {asked}.")
        mode = self.spec.mode or offered[0]
        if "solver" in self.spec.model_fields_set and mode == "co-simulation":
            raise InputError(
                "simulator.solver: a co-simulation has its own solver. Add mode: model-exchange."
            )
        return _MODES[mode]

    def _variable(self, name: str) -> Any:
        own = self.spec.variables.get(name, name)
        if own not in self._variables:
            hint = suggest(own, self._variables)
            raise InputError(f"simulator.fmu: {self._path.name} has no variable '{own}'. {hint}")
        return self._variables[own]

    def _check_names(self) -> None:
        from fmpy.simulation import settable_in_initialization_mode, settable_in_instantiated

        given = [*self.factors, *self.spec.constants, *["seed"] * self.takes_seed]
        for key, known in {"variables": [*given, *self.responses], "final_values": self.responses}.items():
            for name in getattr(self.spec, key):
                if name not in known:
                    raise InputError(f"simulator.{key}: '{name}' is not in use here. {suggest(name, known)}")
        for name, variable in zip(given, map(self._variable, given), strict=True):
            if not (settable_in_instantiated(variable) or settable_in_initialization_mode(variable)):
                raise InputError(
                    f"simulator.fmu: '{name}' is fixed or calculated by the FMU, so it cannot be set."
                )
        for name, variable in zip(self.responses, map(self._variable, self.responses), strict=True):
            if variable.type in ("String", "Binary", "Clock") or variable.shape:
                raise InputError(
                    f"simulator.fmu: '{name}' is not a single number, so it cannot be a response."
                )

    def _read_inputs(self) -> tuple[Any, Any]:
        """The inputs as FMPy takes them, and the date of time 0 if the table has dates."""
        import numpy as np

        from dfk_core.tables import column_key, read_table

        path = existing(self.home, self.spec.inputs, "simulator.inputs")
        self.sources |= digests([path])
        options = self.spec.read.options()
        columns = list(read_table(path, options=options).frame.columns)
        time = next(
            (c for c in columns if column_key(c) in (column_key(self.index or ""), "time")), columns[0]
        )
        settable = [
            n for n, v in self._variables.items() if v.causality == "input" or v.variability == "tunable"
        ]
        own = {column_key(name): name for name in settable} | {name: name for name in settable}
        found = {c: own.get(c, own.get(column_key(c))) for c in columns if c != time}
        names = [name for name in found.values() if name]
        unfed = [
            name for name in settable if name not in names and self._variables[name].causality == "input"
        ]
        started = {self._variable(name).name for name in (*self.factors, *self.spec.constants)}
        unused = [column for column, name in found.items() if not name]
        if not names or (unused and set(unfed) - started):
            hint = suggest((unused or columns)[0], unfed) if unfed else "It has no inputs."
            raise InputError(f"{path}: '{(unused or columns)[0]}' is not an input of the FMU. {hint}")
        if twice := started & set(names):
            raise InputError(f"{path} sets '{min(twice)}', which is also a factor or constant. Keep one.")
        table = read_table(path, names, numeric=names, index=time, options=options).complete([time, *names])
        self.notes.extend(table.notes)
        frame = table.frame.sort_values(time, kind="stable")
        stamps = frame[time].to_numpy()
        origin = stamps[0] if stamps.dtype.kind == "M" else None
        seconds = stamps.astype(float) if origin is None else (stamps - origin) / np.timedelta64(1, "s")
        layout = [(name, float) for name in ("time", *names)]
        return np.rec.fromarrays([seconds, *(frame[name] for name in names)], dtype=layout), origin

    def _choose_span(self, default: Any) -> tuple[float, float]:
        times = [] if self._inputs is None else self._inputs["time"]
        starts = (self.spec.start_time, default and default.startTime, 0)
        stops = (self.spec.stop_time, default and default.stopTime, *times[-1:])
        start = next(float(time) for time in starts if time is not None)
        stop = next((float(time) for time in stops if time is not None), None)
        if stop is None or stop <= start:
            raise InputError(
                f"simulator.stop_time: give the time at which a run ends, after its start at {start:g}."
            )
        if len(times) and (times[0] > start or times[-1] < stop):
            self.notes.append(
                f"{self.spec.inputs} covers the times {times[0]:g} to {times[-1]:g}, but runs go from "
                f"{start:g} to {stop:g}. Its first and last values are held."
            )
        return start, stop


def _describe(path: Path) -> Any:
    try:
        import fmpy
    except ImportError:
        raise InputError("An FMU needs dfk's `fmu` extra: pip install 'dfk-pipeline[fmu]'.") from None
    try:
        description = fmpy.read_model_description(path, validate=False)
        platforms = fmpy.supported_platforms(path)
    except Exception as error:
        raise InputError(f"simulator.fmu: {path} is not an FMU that can be read ({error}).") from None
    if fmpy.platform not in platforms:
        raise InputError(
            f"simulator.fmu: {path.name} has no binary for {fmpy.platform}. "
            "Export it for this platform, or run `fmpy compile` on it if it holds its source."
        )
    return description


@cache
def _unpacked(path: Path, sha: str) -> Path:
    """A folder with the FMU's files, made once for each content."""
    import fmpy

    return Path(fmpy.extract(path, temporary_folder()))
