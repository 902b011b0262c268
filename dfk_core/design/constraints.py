"""Conditions on factors, such as `sand + clay <= 1`.

The text is parsed into a syntax tree, of which only arithmetic, comparisons and a few functions are
understood. It is never passed to `eval`.
"""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from keyword import iskeyword
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

    from dfk_core.design.space import Factor

Columns = Mapping[str, NDArray[Any]]
Term = Callable[[Columns], Any]
"""A part of a constraint, as a function of the factors' values."""

_LONGEST = 2000
# Sides that differ by less than this share of their size are equal, so that 0.1 + 0.2 <= 0.3 holds.
_ROUNDING = 1e-12
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
}
_OF_ONE = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
_OF_SEVERAL: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_OPPOSITE: dict[type, type] = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
}


@dataclass(frozen=True)
class Constraint:
    """A condition that each site meets or does not. Make one with `parse`.

    Attributes
    ----------
    text : str
        The condition as it was written.
    names : tuple of str
        The factors that it mentions.
    """

    text: str
    names: tuple[str, ...]
    _violation: Term = field(repr=False, compare=False)

    @classmethod
    def parse(cls, text: str, factors: Sequence[Factor]) -> Constraint:
        """Read a condition on these factors, or raise an `InputError` that says what is wrong with it.

        It may use `+ - * / % **` (or `^`), comparisons, `in [...]`, `and`, `or`, `not`, `pi`, and the
        functions abs, sqrt, exp, log, log10, sin, cos, tan, min and max. A category is written in quotes,
        and a name with spaces in backticks.
        """
        parser = _Parser(factors)
        try:
            violation = parser.read(text)
        except InputError as error:
            raise InputError(f'Cannot use the constraint "{text[:200]}": {error}') from None
        return cls(text, tuple(parser.used), violation)

    def violation(self, table: pd.DataFrame | Columns) -> NDArray[np.float64]:
        """For each row, 0 if it meets the condition, and otherwise a number that grows with the miss."""
        columns = {name: np.asarray(table[name]) for name in self.names}
        with np.errstate(all="ignore"):
            return np.asarray(self._violation(columns), dtype=float)

    def holds(self, table: pd.DataFrame | Columns) -> NDArray[np.bool_]:
        """Whether each row meets the condition. Where a side has no value, as for log(-1), it does not."""
        return np.asarray(self.violation(table) == 0)


def quoted_name(name: str) -> str:
    """A factor's name as a constraint must spell it."""
    plain = name.isidentifier() and not iskeyword(name) and unicodedata.is_normalized("NFKC", name)
    return name if plain else f"`{name}`"


class _Parser:
    """Turns a condition into a function that gives its violation."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = {factor.name: factor for factor in factors}
        self.used: dict[str, Factor] = {}
        # Python's parser normalises names, so that a micro sign comes back as a Greek mu.
        self._spellings = {unicodedata.normalize("NFKC", name): name for name in self.factors}

    def read(self, text: str) -> Term:
        if len(text) > _LONGEST:
            raise InputError(f"it is longer than {_LONGEST:,} characters. Split it into several.")
        source = re.sub(r"""("[^"]*"|'[^']*')|`([^`]*)`|[\w.]+|[\^≤≥\u2212#\n]""", self._token, text)
        try:
            violation = self._condition(ast.parse(source.strip(), mode="eval").body, negated=False)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError):
            raise InputError(
                "it is not a comparison such as a + 2*b <= 1. Write == for equality, "
                "and put a name that has spaces or signs in `backticks`."
            ) from None
        if not self.used:
            raise InputError("it names no factor.")
        return violation

    def _token(self, match: re.Match[str]) -> str:
        token, name = match[0], match[2]
        if name is None and token in self.factors and iskeyword(token):
            name = token  # Such as lambda or yield.
        if name is not None:
            stand_in = f"_quoted_{len(self._spellings)}"
            self._spellings[stand_in] = name
            return stand_in
        return {"^": "**", "≤": "<=", "≥": ">=", "\u2212": "-", "\n": " ", "#": "?"}.get(token, token)

    def _condition(self, node: ast.expr, negated: bool) -> Term:
        """`not` is carried down to the comparisons, so that each keeps a measure of its violation."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self._condition(node.operand, not negated)
        if isinstance(node, ast.BoolOp):
            parts = [self._condition(part, negated) for part in node.values]
            return _joined(parts, every=isinstance(node.op, ast.And) != negated)
        if isinstance(node, ast.Compare) and all(type(op) in _OPPOSITE for op in node.ops):
            sides = [node.left, *node.comparators]
            signs = [_OPPOSITE[type(op)] if negated else type(op) for op in node.ops]
            parts = [self._comparison(sides[i], sign, sides[i + 1]) for i, sign in enumerate(signs)]
            return _joined(parts, every=not negated)
        raise InputError(f"{self._shown(node)} is not a comparison, such as a + 2*b <= 1.")

    def _comparison(self, left: ast.expr, sign: type, right: ast.expr) -> Term:
        if sign in (ast.In, ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError("'in' must be followed by a list of values, such as [1, 2].")
            each = ast.Eq if sign is ast.In else ast.NotEq
            return _joined([self._comparison(left, each, item) for item in right.elts], each is ast.NotEq)
        for one, other in ((left, right), (right, left)):
            factor = self.factors.get(self._name(one))
            if factor and factor.categorical:
                return self._category(factor, sign, other)
        first, second = self._number(left), self._number(right)
        return lambda columns: _miss(first(columns), sign, second(columns))

    def _category(self, factor: Factor, sign: type, level: ast.expr) -> Term:
        if sign not in (ast.Eq, ast.NotEq) or self._name(level) in self.factors:
            raise InputError(_about_category(factor))
        written = level.value if isinstance(level, ast.Constant) else self._name(level) or ast.unparse(level)
        wanted = factor.spelling(str(written))
        factor.encode([wanted])
        self.used[factor.name] = factor
        return lambda columns: 1.0 * ((columns[factor.name].astype(str) == wanted) != (sign is ast.Eq))

    def _number(self, node: ast.expr) -> Term:
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            value = np.float64(node.value)  # type: ignore[arg-type]
            return lambda _: value
        if isinstance(node, ast.Name):
            return self._factor(self._name(node))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            operand, sign = self._number(node.operand), -1.0 if isinstance(node.op, ast.USub) else 1.0
            return lambda columns: sign * operand(columns)
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            operation, left, right = _ARITHMETIC[type(node.op)], *map(self._number, (node.left, node.right))
            return lambda columns: operation(left(columns), right(columns))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            return self._call(node.func.id, node.args)
        raise InputError(f"{self._shown(node)} is not arithmetic on factors and numbers.")

    def _call(self, name: str, given: list[ast.expr]) -> Term:
        if name not in _OF_ONE and name not in _OF_SEVERAL:
            raise InputError(f"there is no function '{name}'. {suggest(name, [*_OF_ONE, *_OF_SEVERAL])}")
        arguments = [self._number(argument) for argument in given]
        if name in _OF_ONE and len(arguments) == 1:
            return lambda columns: _OF_ONE[name](arguments[0](columns))
        if name in _OF_SEVERAL and len(arguments) > 1:
            return lambda columns: reduce(_OF_SEVERAL[name], [argument(columns) for argument in arguments])
        raise InputError(f"{name} takes {'one value' if name in _OF_ONE else 'two or more values'}.")

    def _factor(self, name: str) -> Term:
        if name == "pi" and name not in self.factors:
            return lambda _: np.pi
        if name not in self.factors:
            raise InputError(f"'{name}' is not a factor. {suggest(name, self.factors)}")
        if self.factors[name].categorical:
            raise InputError(_about_category(self.factors[name]))
        self.used[name] = self.factors[name]
        return lambda columns: columns[name].astype(float)

    def _name(self, node: ast.expr) -> str:
        return self._spellings.get(node.id, node.id) if isinstance(node, ast.Name) else ""

    def _shown(self, node: ast.expr) -> str:
        return re.sub(r"_quoted_\d+", lambda m: f"`{self._spellings.get(m[0])}`", ast.unparse(node))[:80]


def _about_category(factor: Factor) -> str:
    example = f"{quoted_name(factor.name)} == '{(factor.levels or ('',))[0]}'"
    return f"'{factor.name}' is a category, so it can only be compared with its levels, as in {example}."


def _joined(parts: list[Term], every: bool) -> Term:
    """The violation of all of the parts, or else of the one that is nearest to being met."""
    return lambda columns: reduce(np.add if every else np.minimum, [part(columns) for part in parts])


def _miss(left: Any, sign: type, right: Any) -> Any:
    excess = right - left if sign in (ast.Gt, ast.GtE) else left - right
    equal = np.isfinite(excess) & (np.abs(excess) <= _ROUNDING * np.maximum(np.abs(left), np.abs(right)))
    if sign in (ast.Eq, ast.NotEq):
        met = equal == (sign is ast.Eq)
    else:
        met = np.where(equal, sign in (ast.LtE, ast.GtE), excess < 0)
    miss = np.where(met, 0.0, np.maximum(np.abs(excess), np.finfo(float).tiny))
    return np.where(np.isnan(excess), np.inf, miss)
