"""`builtin`: a model that ships with dfk."""

import ast
from pathlib import Path
from typing import Any

from simulators import models
from simulators.hosted import HostedKeys, HostedSimulator
from simulators.models import BUILTINS


class BuiltinKeys(HostedKeys):
    builtin: str | None = None
    """The name of a model that ships with dfk."""


class BuiltinSimulator(HostedSimulator):
    """Its fingerprint has the model's revision in place of its source, which an upgrade may reword."""

    key = "builtin"
    Keys = BuiltinKeys
    is_audited = False  # The tests show that their runs are independent.

    def check(self) -> None:
        self._builtin = BUILTINS[self.spec.builtin]
        self._module, self._function = self._builtin.target.split(":")
        self.check_signature(self._function, self._signature())

    def _signature(self) -> dict[str, Any]:
        """Read from the source, which is far quicker than loading the model."""
        source = Path(models.__file__).with_name(self._module.rpartition(".")[2] + ".py")
        functions = (
            node for node in ast.parse(source.read_bytes()).body if isinstance(node, ast.FunctionDef)
        )
        arguments = next(node.args for node in functions if node.name == self._function)
        names = [argument.arg for argument in arguments.args]
        keywords = dict(zip((a.arg for a in arguments.kwonlyargs), arguments.kw_defaults, strict=True))
        required = names[: len(names) - len(arguments.defaults)]
        required += [name for name, default in keywords.items() if default is None]
        return {"accepted": [*names, *keywords], "required": required, "any_keyword": bool(arguments.kwarg)}

    def model(self) -> dict[str, Any]:
        return {"target": (self._module, self._function)}

    def hashed_arguments(self) -> list[str]:
        return [self._module, self._function]

    def hashed_files(self) -> list[tuple[str, str]]:
        revision = (f"{self._module.rpartition('.')[2]}.py", self._builtin.revision)
        return [revision, *((Path(path).name, sha) for path, sha in self.sources.items())]

    @property
    def named_sources(self) -> list[tuple[str, str]]:
        return sorted(self.hashed_files())
