"""A Dakota analysis driver: `driver params.in results.out`, in Dakota's standard file formats."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simulators.programs.driver import ProgramDriver
from simulators.programs.outputs import number, read_file
from simulators.programs.program import CommandLine, ProgramKeys, ProgramSimulator
from simulators.protocol import Job, RunFailed

PARAMETERS, RESULTS = "params.in", "results.out"


class DakotaKeys(ProgramKeys):
    dakota: CommandLine | None = None
    """A Dakota analysis driver."""


class DakotaSimulator(ProgramSimulator):
    key = "dakota"
    Keys = DakotaKeys
    file_keys = frozenset(["files", "dakota"])

    def own_files(self) -> list[str]:
        return [*super().own_files(), PARAMETERS, RESULTS]

    def driver(self) -> "DakotaDriver":
        return DakotaDriver(self)


class DakotaDriver(ProgramDriver):
    def run(self, job: Job, folder: Path, notes: list[str]) -> Any:
        simulator = self.simulator
        self.write_inputs(job, folder)
        variables = {**job.values, **simulator.spec.constants}
        # The seed is the one number that is unique to a run, so it serves as the evaluation's id.
        text = format_parameters(variables, simulator.responses, job.seed)
        (folder / PARAMETERS).write_text(text, encoding="utf-8")
        ended = self.execute(job, folder, [PARAMETERS, RESULTS])
        # Dakota ignores the exit status, so drivers are careless with it. A signal is still a crash.
        if ended.status < 0 or (ended.status and not (folder / RESULTS).is_file()):
            raise RunFailed(ended.describe())
        return parse_results(read_file(folder / RESULTS), simulator.responses)


def format_parameters(variables: Mapping[str, Any], responses: Sequence[str], evaluation: int) -> str:
    continuous = [(i, name) for i, name in enumerate(variables, 1) if isinstance(variables[name], float)]
    lines = [
        (len(variables), "variables"),
        *(
            (f"{value:.16e}" if isinstance(value, float) else value, name)
            for name, value in variables.items()
        ),
        (len(responses), "functions"),
        *((1, f"ASV_{i}:{name}") for i, name in enumerate(responses, 1)),
        (len(continuous), "derivative_variables"),
        *((position, f"DVV_{i}:{name}") for i, (position, name) in enumerate(continuous, 1)),
        (0, "analysis_components"),
        (evaluation, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value!s:>43} {tag}\n" for value, tag in lines)


def parse_results(text: str, responses: Sequence[str]) -> dict[str, Any]:
    """Values in the order of `responses`, or by label where the labels are the responses' names."""
    if text.lstrip().lower().startswith("fail"):
        raise RunFailed(f"reported a failure: {text.strip()[:200]}")
    values: list[Any] = []
    labelled: dict[str, Any] = {}
    after_value = False
    for line in re.sub(r"\[.*\]", " ", text, flags=re.DOTALL).splitlines():  # Brackets hold derivatives.
        for position, token in enumerate(line.split()):
            value = number(token)
            if isinstance(value, float) or token.lower().lstrip("+-") in ("nan", "inf", "infinity"):
                values.append(value)
                after_value = True
            elif after_value and position:
                labelled[token] = values[-1]
                after_value = False
            else:
                raise RunFailed(f"wrote '{token:.80}' in {RESULTS} where a number belongs")
    if set(responses) <= set(labelled):
        return labelled
    if len(values) != len(responses):
        raise RunFailed(f"wrote {len(values)} values in {RESULTS} for {len(responses)} responses")
    return dict(zip(responses, values, strict=True))
