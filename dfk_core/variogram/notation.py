"""Variograms as text: `nugget(0.05) + spherical(0.59, 900)`. The text is parsed, never run."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any

from dfk_core.errors import InputError, suggest

_PARAMETERS = ("sill", "range", "minor", "azimuth", "exponent", "coefficients")
_EXAMPLE = "Write it like 'nugget(0.05) + spherical(sill=0.59, range=900)'."
_MOST_CHARACTERS = 2000


def read_terms(text: str, kinds: Sequence[str]) -> list[tuple[str, dict[str, Any]]]:
    """Each term's kind, which is "nugget" or one of `kinds`, with its parameters by name."""
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"A variogram's text may have {_MOST_CHARACTERS} characters, not {len(text)}.")
    try:
        tree = ast.parse(" ".join(text.lower().split()), mode="eval")
        return [_term(call, kinds) for call in _calls(tree.body)]
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the variogram {text!r}. {_EXAMPLE}") from None


def _calls(node: ast.expr) -> list[ast.Call]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return [*_calls(node.left), *_calls(node.right)]
    if not isinstance(node, ast.Call):
        raise ValueError(node)
    return [node]


def _term(call: ast.Call, kinds: Sequence[str]) -> tuple[str, dict[str, Any]]:
    kind = ast.unparse(call.func)
    if kind not in ("nugget", *kinds):
        raise InputError(f"There is no variogram model '{kind}'. {suggest(kind, ['nugget', *kinds])}")
    known = _PARAMETERS[:1] if kind == "nugget" else _PARAMETERS
    given = dict(zip(known[: len(call.args)], call.args, strict=True))
    for keyword in call.keywords:
        if keyword.arg not in known:
            raise InputError(f"{kind} has no parameter '{keyword.arg}'. {suggest(keyword.arg, known)}")
        if keyword.arg in given:
            raise InputError(f"{kind} is given its {keyword.arg} twice. {_EXAMPLE}")
        given[str(keyword.arg)] = keyword.value
    if lacking := [name for name in known[:2] if name not in given]:
        raise InputError(f"{kind} needs its {' and '.join(lacking)}. {_EXAMPLE}")
    return kind, {name: _value(name, node) for name, node in given.items()}


def _value(name: str, node: ast.expr) -> float | tuple[float, ...]:
    value = ast.literal_eval(node)
    return tuple(map(float, value)) if name == "coefficients" else float(value)
