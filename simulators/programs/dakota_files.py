"""Dakota's parameters file in its three formats, and its results file in its two."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simulators.programs.outputs import number
from simulators.protocol import RunFailed

_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


def descriptor(name: str) -> str:
    """A name as Dakota's files can hold it: without spaces."""
    return re.sub(r"\s", "_", name)


def flattened(values: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dakota's variables are single values, so a list `k` gives k_1, k_2, ... and a mapping gives k_KEY."""
    for name, value in values.items():
        label = prefix + descriptor(str(name))
        if isinstance(value, list | dict):
            yield from flattened(value if isinstance(value, dict) else dict(enumerate(value, 1)), f"{label}_")
        else:
            yield label, value


def format_parameters(
    form: str, variables: Mapping[str, Any], functions: Sequence[str], evaluation: int
) -> str:
    """The text of a parameters file, in the `form` standard, aprepro or json. It asks for values only."""
    continuous = {i: name for i, name in enumerate(variables, 1) if isinstance(variables[name], float)}
    if form == "json":
        return json.dumps(
            {
                "analysis_components": [],
                "derivative_variables": list(continuous),
                "eval_id": str(evaluation),
                "metadata": [],
                "responses": [{"active_set": 1, "label": name} for name in functions],
                "variables": [{"label": name, "value": value} for name, value in variables.items()],
            },
            indent=4,
            ensure_ascii=False,
        )
    sections = {
        "variables": list(variables.items()),
        "functions": [(f"ASV_{i}:{name}", 1) for i, name in enumerate(functions, 1)],
        "derivative_variables": [(f"DVV_{i}:{continuous[at]}", at) for i, at in enumerate(continuous, 1)],
        "analysis_components": [],
    }
    lines: list[tuple[str, Any]] = []
    tags = _APREPRO_TAGS if form == "aprepro" else {tag: tag for tag in _APREPRO_TAGS}
    for tag, entries in sections.items():
        lines += [(tags[tag], len(entries)), *entries]
    lines += [(tags["eval_id"], evaluation), (tags["metadata"], 0)]
    return "".join(_line(form, tag, value) for tag, value in lines)


def _line(form: str, tag: str, value: Any) -> str:
    text = f"{value:.16e}" if isinstance(value, float) else str(value)
    if form == "standard":
        return f"{text:>43} {tag}\n"
    text = f'"{text}"' if isinstance(value, str | bool) else text
    return f"{'':20}{{ {tag:15} = {text:>22} }}\n"


def parse_results(text: str, functions: Sequence[str], wanted: Sequence[str] | None = None) -> dict[str, Any]:
    """Values by label where the labels are the functions' names, and otherwise in the functions' order.

    If only some functions are `wanted`, the file may leave out the others.
    """
    wanted = functions if wanted is None else wanted
    if text.lstrip().lower().startswith("fail"):
        raise RunFailed(f"reported a failure: {text.strip()[:200]}")
    if text.lstrip().startswith("{"):
        return _json_results(text)
    values: list[Any] = []
    labelled: dict[str, Any] = {}
    after_value = False
    for token in re.sub(r"\[.*\]", " ", text, flags=re.DOTALL).split():  # Brackets hold derivatives.
        value = number(token)
        if isinstance(value, float) or token.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            values.append(value)
            after_value = True
        elif after_value and token.strip("*") and token.lower() != "fail":  # Fortran overflows into stars.
            labelled[token] = values[-1]
            after_value = False
        else:
            raise RunFailed(f"wrote '{token:.80}' in its results file where a number belongs")
    if set(wanted) <= set(labelled):
        return labelled
    if len(values) not in (len(functions), len(wanted)):
        raise RunFailed(f"wrote {len(values)} values in its results file for {len(wanted)} responses")
    return dict(zip(functions if len(values) == len(functions) else wanted, values, strict=True))


def _json_results(text: str) -> dict[str, Any]:
    try:
        results = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RunFailed(f"wrote no valid JSON in its results file: {error}") from None
    if str(results.get("fail")).lower() in ("true", "1"):
        raise RunFailed("reported a failure")
    if not isinstance(functions := results.get("functions"), dict):
        raise RunFailed("wrote no 'functions' object in its results file")
    return {name: number(value) if isinstance(value, str) else value for name, value in functions.items()}
