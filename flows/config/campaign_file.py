"""Reading a campaign file. Every fault is reported with its line, its key and its cause."""

import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError, suggest
from dfk_core.run_columns import BOOKKEEPING
from flows.config.from_python import read_mapping
from flows.config.paths import CampaignSource, anchored, campaign_file
from flows.config.schema import CampaignSpec
from flows.config.yaml_reader import MAX_BYTES, Document, Key, key_name, read_yaml
from simulators.sources import absolute, digest


@dataclass(frozen=True)
class Campaign:
    path: Path
    """A campaign given as a dict is treated as if it were campaign.yaml in the working folder."""
    spec: CampaignSpec
    space: FactorSpace
    """All that a run is given: the factors, and then the parameters."""
    document: Document
    sha: str

    @property
    def factor_space(self) -> FactorSpace:
        """The factors alone, with the constraints that name no parameter."""
        unknown = set(self.spec.parameters)
        factors = [factor for factor in self.space.factors if factor.name not in unknown]
        constraints = [
            constraint for constraint in self.space.constraints if unknown.isdisjoint(constraint.names)
        ]
        return FactorSpace(tuple(factors), tuple(constraints))

    @property
    def is_in_file(self) -> bool:
        return self.document.path is not None

    @property
    def name(self) -> str:
        return self.spec.name or (self.path.parent.name if self.path.stem == "campaign" else self.path.stem)

    def file(self, name: str) -> Path:
        return absolute(self.path.parent, name)

    def fault(self, key: Key, cause: object) -> InputError:
        return InputError(_describe(self.document, key, str(cause)))


def load_campaign(campaign: CampaignSource) -> Campaign:
    """Read and check a campaign file, the campaign.yaml in a folder, or a dict with the same keys."""
    if isinstance(campaign, Mapping):
        path, sha = Path("campaign.yaml"), ""
        document = read_mapping(campaign)
    else:
        path = campaign_file(campaign)
        sha = digest(path) if path.is_file() and path.stat().st_size <= MAX_BYTES else ""
        document = read_yaml(path, _is_text)
    if not isinstance(document.data, dict):
        raise InputError(f"{path} is not a campaign: it needs the keys factors, responses and simulator.")
    try:
        spec = CampaignSpec.model_validate({k: v for k, v in document.data.items() if v is not None})
    except ValidationError as error:
        faults = dict(reversed([_translate(fault) for fault in error.errors()]))
    else:
        faults = dict(reversed(list(_conflicts(spec))))
    if faults:
        # A misspelt key also shows up as a missing one.
        misspelt = {key[:-1] for key, cause in faults.items() if cause.startswith("unknown key")}
        shown = [
            (k, c) for k, c in reversed(faults.items()) if not (c == "is missing" and k[:-1] in misspelt)
        ]
        raise InputError("\n".join(_describe(document, key, cause) for key, cause in shown[:10]))
    space = FactorSpace(
        tuple(factor.factor(name) for name, factor in (spec.factors | spec.parameters).items())
    )
    return Campaign(anchored(path), spec, _constrained(space, spec, document), document, sha)


def _constrained(space: FactorSpace, spec: CampaignSpec, document: Document) -> FactorSpace:
    """The space with the campaign's constraints, once it is sure that they leave some of it."""
    if not spec.constraints:
        return space
    from dfk_core.design.feasible import feasible_points

    key: Key = ()
    try:
        for number, text in enumerate(spec.constraints):
            key = ("constraints", number)
            space = space.subject_to([text])
        key = ("constraints",)
        feasible_points(space, 1)
    except InputError as error:
        raise InputError(_describe(document, key, str(error))) from None
    return space


def _describe(document: Document, key: Key, cause: str) -> str:
    return f"{document.where(key)}: {key_name(key)}: {cause}{'' if cause.endswith(('.', '?')) else '.'}"


def _is_text(key: Key) -> bool:
    if key[:1] == ("simulator",) and key[1:2] in (("command",), ("dakota",), ("env",), ("files",)):
        return len(key) > 2 or key[1] != "env"
    leaves = ("unit", "sheet", "missing", "walltime", "queue", "account")
    blocks = (("name",), ("responses",), ("index",), ("units",))
    return key[:1] in blocks or (len(key) == 3 and key[2] in leaves)


def _translate(fault: Any) -> tuple[Key, str]:
    key, block = _follow(fault["loc"])
    given = fault["input"]
    if fault["type"] == "extra_forbidden":
        return key, f"unknown key. {suggest(key[-1], block.model_fields)}"
    if fault["type"] == "missing":
        return key, "is missing"
    if fault["type"] == "value_error":
        return key, str(fault["ctx"]["error"])
    if fault["type"] in ("model_type", "dict_type"):
        example = (
            " such as {low: 0, high: 1}" if key[0] in ("factors", "parameters") and len(key) == 2 else ""
        )
        return key, f"must be a block of keys{example}, not {given!r:.60}"
    message = fault["msg"].replace("Input should", "must").partition(", unable to")[0]
    message = (
        message.replace(" after validation", "").replace("Dictionary", "List").replace("List should", "must")
    )
    return key, message if isinstance(given, dict | list) else f"{message}, not {given!r:.60}"


def _follow(location: Key) -> tuple[Key, type[BaseModel]]:
    """The part of pydantic's location that is in the file, and the block that holds its last key."""
    kind: Any = CampaignSpec
    block: type[BaseModel] = CampaignSpec
    for depth, part in enumerate(location):
        options = [option for option in typing.get_args(kind) if option is not type(None)]
        if type(None) in typing.get_args(kind) and len(options) == 1:
            kind = options[0]
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            block = kind
            kind = kind.model_fields[str(part)].annotation if part in kind.model_fields else None
        elif typing.get_origin(kind) in (dict, list):
            kind = typing.get_args(kind)[-1]
        else:
            return location[:depth], block
    return location, block


def _calibration_conflicts(spec: CampaignSpec) -> Iterator[tuple[Key, str]]:
    if spec.calibration and not spec.parameters:
        yield ("calibration",), "needs parameters to find, such as parameters: {drag: {low: 0, high: 1}}"
    elif spec.calibration and not spec.validation:
        yield ("calibration",), "needs measurements. Name a table as validation.observations"
    for key in ("replications", "realisations"):
        if spec.parameters and getattr(spec.validation, key, None):
            yield ("validation", key), "does not go with parameters. The calibration chooses its own runs"
    for name, parameter in spec.parameters.items():
        if parameter.levels and len(parameter.levels) == 1:
            yield ("parameters", name), "has only one value. A fixed value goes in simulator.constants"


def _conflicts(spec: CampaignSpec) -> Iterator[tuple[Key, str]]:
    """Faults that lie between keys."""
    # Tables' headers are matched in any case, so names must differ by more than that.
    taken = dict.fromkeys(BOOKKEEPING, "a column of the runs table")
    named: list[tuple[Key, str, str]] = [(("factors", name), name, "a factor") for name in spec.factors]
    named += [(("parameters", name), name, "a parameter") for name in spec.parameters]
    named += [(("responses", i), name, "a response") for i, name in enumerate(spec.responses)]
    named += [(("simulator", "constants", name), name, "a constant") for name in spec.simulator.constants]
    if spec.index is not None:
        named.append((("index",), spec.index, "the index"))
    for key, name, role in named:
        if not name.strip() or not name.isprintable():
            yield key, f"{name!r} cannot be the name of {role}"
        elif name.casefold() in taken:
            yield key, f"'{name}' is already the name of {taken[name.casefold()]}. Rename it, as '{name}_2'"
        taken[name.casefold()] = role

    units = {name: unit for name, unit in spec.units.items() if name != spec.index}
    by_response: dict[Key, Any] = {("units",): units, ("stop", "target_error"): spec.stop.target_error}
    by_response["simulator", "output", "patterns"] = spec.simulator.output.patterns
    if spec.validation:
        by_response["validation", "tolerance"] = spec.validation.tolerance
        by_response["validation", "noise_sd"] = spec.validation.noise_sd
        if spec.validation.realisations and spec.validation.replications:
            yield ("validation", "realisations"), "takes the place of replications. Give only one of them"
    for key, block in by_response.items():
        for name in block if isinstance(block, dict) else ():
            if name not in spec.responses:
                yield (*key, name), f"'{name}' is not a response. {suggest(name, spec.responses)}"

    yield from _calibration_conflicts(spec)
    simulator = spec.simulator
    if simulator.builtin:
        from simulators.models import BUILTINS

        if simulator.builtin not in BUILTINS:
            yield ("simulator", "builtin"), f"no such model. {suggest(simulator.builtin, BUILTINS)}"
            return
        offered = BUILTINS[simulator.builtin].responses
        for i, name in enumerate(spec.responses):
            if name not in offered:
                yield (
                    ("responses", i),
                    f"{simulator.builtin} has no response '{name}'. {suggest(name, offered)}",
                )
    point = simulator.replications if isinstance(simulator.replications, int) else 1
    if spec.stop.max_runs and spec.stop.max_runs < point:
        yield ("stop", "max_runs"), f"is below the {point} replications of one point"
    if spec.stop.max_cost and spec.stop.max_cost < point * simulator.cost:
        yield ("stop", "max_cost"), f"is below the cost of one point, {point * simulator.cost:g}"
