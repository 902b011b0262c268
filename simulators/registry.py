"""The kinds of simulator, and the `simulator` block that their keys make up."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import model_validator

from dfk_core.words import listed
from simulators.kinds.builtin import BuiltinSimulator
from simulators.kinds.command import CommandSimulator
from simulators.kinds.dakota import DakotaSimulator
from simulators.kinds.fmu import FmuSimulator
from simulators.kinds.manual import ManualSimulator
from simulators.kinds.python import PythonSimulator
from simulators.kinds.table import TableSimulator
from simulators.simulator import Simulator

KINDS: tuple[type[Simulator], ...] = (
    PythonSimulator,
    BuiltinSimulator,
    CommandSimulator,
    DakotaSimulator,
    FmuSimulator,
    TableSimulator,
    ManualSimulator,
)


class SimulatorSpec(*(kind.Keys for kind in KINDS)):  # type: ignore[misc]
    """The simulator: exactly one kind, with that kind's keys."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind.key) is not None for kind in KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(kind.key for kind in KINDS)}")
        for name, field in type(self).model_fields.items():
            owners = [kind.key for kind in KINDS if name in kind.Keys.model_fields]
            if self.kind not in owners and getattr(self, name) != field.default:
                raise ValueError(f"'{name}' goes with {listed(map(repr, owners), 'or')}")
        return self

    @property
    def kind(self) -> str:
        return next(kind.key for kind in KINDS if getattr(self, kind.key) is not None)


def prepare(
    spec: SimulatorSpec,
    factors: Sequence[str],
    responses: Sequence[str],
    home: Path,
    index: str | None = None,
) -> Simulator:
    """Check a `simulator` block before any run. The parameters are those of `Simulator`."""
    kind = next(kind for kind in KINDS if kind.key == spec.kind)
    return kind(spec, factors, responses, home, index)
