"""`dakota`: an analysis driver, started as Dakota's fork interface starts it in a work directory."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from dfk_core.errors import InputError, suggest
from simulators.programs.dakota_files import descriptor, flattened, format_parameters, parse_results
from simulators.programs.driver import ProgramDriver
from simulators.programs.outputs import inside_run_folder, number, read_file
from simulators.programs.program import CommandLine, ProgramKeys, ProgramSimulator
from simulators.protocol import Job, RunFailed
from simulators.sources import digests, existing, matches, place

_ABORT = 255  # The one exit status that Dakota takes for a failure.


class DakotaKeys(ProgramKeys):
    dakota: CommandLine | None = None
    """A Dakota analysis driver."""
    parameters_format: Literal["standard", "aprepro", "json"] = "standard"
    parameters_file: str = Field("params.in", min_length=1)
    results_file: str = Field("results.out", min_length=1)
    verbatim: bool = False
    """Whether the names of the two files are not added to the driver's arguments."""
    fields: dict[str, list[float] | str] = Field(default={})
    """For each field response, the index of its values: a list, or a file of coordinates."""

    @field_validator("parameters_file", "results_file")
    @classmethod
    def _in_run_folder(cls, name: str) -> str:
        return inside_run_folder(name)


class DakotaSimulator(ProgramSimulator):
    """A Dakota driver.

    Attributes
    ----------
    coordinates : dict
        The index of each field response.
    labels : dict
        Dakota's names for each response: one for a number, and one for each value of a field.
    """

    key = "dakota"
    Keys = DakotaKeys
    file_keys = frozenset(["files", "dakota"])
    run_folder_is_on_path = True

    def check(self) -> None:
        super().check()
        output = self.spec.output
        if output.patterns or output.format or (output.file and not self.index):
            raise InputError(
                "simulator.output: with 'dakota' it names a table of curves, and needs an `index`."
            )
        self.coordinates = {name: self._coordinates(name) for name in self.spec.fields}
        self.labels = {name: [descriptor(name)] for name in self.responses}
        for name, stamps in self.coordinates.items():
            self.labels[name] = [f"{descriptor(name)}_{i + 1}" for i in range(len(stamps))]
        self._check_names()
        for name in self.ambiguous:
            self.notes.append(
                f"Several declared files are named {name}, so none lies at the top of a run's folder."
            )

    def own_files(self) -> list[str]:
        return [*super().own_files(), self.spec.parameters_file, self.spec.results_file]

    def places_to_shorten(self) -> Iterable[str]:
        """As with Dakota's `link_files`, whatever a pattern matches lies at the top."""
        matched = {place(self.home, p, path) for p in self.spec.files for path in matches(self.home, p)}
        names = [*self.copies, *self.empty_folders]
        present = {str(folder) for name in names for folder in (name, *Path(name).parents)}
        return [*super().places_to_shorten(), *(matched & present - {"."})]

    def arrangement(self) -> dict[str, Any]:
        """A driver may read its variables, and write its results, by position."""
        return super().arrangement() | {"order": [*self.factors, *self.spec.constants, *self.responses]}

    def driver(self) -> "DakotaDriver":
        return DakotaDriver(self)

    def _coordinates(self, name: str) -> list[float]:
        key = f"simulator.fields.{name}"
        if not self.index:
            raise InputError(f"{key}: a field is a curve, so the campaign needs an `index`.")
        if name not in self.responses:
            raise InputError(f"{key}: '{name}' is not a response. {suggest(name, self.responses)}")
        stamps = self.spec.fields[name]
        if isinstance(stamps, str):
            from dfk_core.tables import read_text

            path = existing(self.home, stamps, key)
            self.sources |= digests([path])
            stamps = [number(word) for word in read_text(path, 2**26).split()]
        if not stamps or not all(isinstance(stamp, float) for stamp in stamps):
            raise InputError(f"{key}: give one number for each value of the field, and nothing else.")
        return list(stamps)

    def _check_names(self) -> None:
        variables = [label for label, _ in flattened(dict.fromkeys(self.factors) | self.spec.constants)]
        functions = [label for labels in self.labels.values() for label in labels]
        for labels in (variables, functions):
            if twice := [label for label, count in Counter(labels).items() if count > 1]:
                raise InputError(
                    f"simulator.dakota: two names would both be written as {twice[0]}. Rename one."
                )
        for name in (*self.factors, *self.spec.constants, *self.responses):
            if descriptor(name) != name:
                self.notes.append(
                    f"Dakota's names hold no spaces, so the driver sees '{name}' as {descriptor(name)}."
                )


class DakotaDriver(ProgramDriver):
    simulator: DakotaSimulator

    def placeholders(self, job: Job) -> dict[str, Any]:
        spec = self.simulator.spec
        return {"PARAMETERS": spec.parameters_file, "RESULTS": spec.results_file, **super().placeholders(job)}

    def environment(self, job: Job, folder: Path) -> dict[str, str]:
        simulator = self.simulator
        inherited = super().environment(job, folder)
        path = [folder.absolute(), ".", simulator.locate(simulator.home), inherited.get("PATH", os.defpath)]
        return inherited | {
            "PATH": os.pathsep.join(map(str, path)),
            "DAKOTA_PARAMETERS_FILE": simulator.spec.parameters_file,
            "DAKOTA_RESULTS_FILE": simulator.spec.results_file,
        }

    def run(self, job: Job, folder: Path, notes: list[str]) -> Any:
        spec = self.simulator.spec
        parameters = folder / spec.parameters_file
        results = folder / spec.results_file
        self.write_inputs(job, folder)
        for path in (parameters, results):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
        variables = dict(flattened({**job.values, **spec.constants}))
        functions = [label for labels in self.simulator.labels.values() for label in labels]
        # The seed is the one number that is unique to a run, so it serves as the evaluation's id.
        parameters.write_text(
            format_parameters(spec.parameters_format, variables, functions, job.seed), "utf-8"
        )
        ended = self.execute(job, folder, [] if spec.verbatim else [spec.parameters_file, spec.results_file])
        # Dakota ignores any other exit status, so drivers are careless with it.
        if ended.status < 0 or ended.status == _ABORT or (ended.status and not results.is_file()):
            raise RunFailed(ended.describe())
        return self._answer(read_file(results), functions, self._table(folder, notes))

    def _table(self, folder: Path, notes: list[str]) -> dict[str, Any]:
        """The curves that the driver wrote to a table of its own, if `output` names one."""
        simulator = self.simulator
        if not simulator.spec.output.file:
            return {}
        from simulators.run_table import read_history

        path = self.output_file(folder)
        names = [name for name in simulator.responses if name not in simulator.coordinates]
        try:
            columns, said = read_history(path, names, simulator.index, simulator.spec.read, optional=names)
        except InputError as error:
            raise RunFailed(
                f"wrote a table that cannot be read: {error}".replace(str(path), path.name)
            ) from None
        notes.extend(note.replace(str(path), f"The simulator's {path.name}") for note in said)
        return columns

    def _answer(self, results: str, functions: list[str], answer: dict[str, Any]) -> dict[str, Any]:
        simulator = self.simulator
        left = {name: labels for name, labels in simulator.labels.items() if name not in answer}
        values = parse_results(results, functions, [label for labels in left.values() for label in labels])
        for name, labels in left.items():
            if missing := [label for label in labels if label not in values]:
                raise RunFailed(f"gave no response '{missing[0]}' in {simulator.spec.results_file}")
            found = [values[label] for label in labels]
            answer[name] = (simulator.coordinates[name], found) if name in simulator.coordinates else found[0]
        return answer
