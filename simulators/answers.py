"""From what a simulator answered to finite numbers and curves."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dfk_core.errors import InputError, suggest
from simulators.protocol import RunFailed

if TYPE_CHECKING:
    from dfk_core.curves import Curve

# Solvers write the largest float, of double or single precision, for "no answer".
_LARGEST = 1e300
_LARGEST_SINGLE = 3.4028235e38


def split_answer(
    answer: Any, names: Sequence[str], index: str | None
) -> tuple[dict[str, float], dict[str, "Curve"]]:
    """The wanted responses, as numbers and as curves.

    Parameters
    ----------
    answer
        A number, or a mapping from names to numbers, to sequences along `answer[index]`, or to pairs of
        an index and values. A list of such mappings is taken as the rows of a table.
    names
        The responses to take.
    index
        The name of the index, if the campaign has one.

    Raises
    ------
    RunFailed
        If a response is missing or is not finite.
    """
    if index and isinstance(answer, list) and answer and all(isinstance(row, dict) for row in answer):
        answer = {name: [row.get(name) for row in answer] for name in answer[0]}
    if not isinstance(answer, Mapping):
        if len(names) > 1:
            raise RunFailed(f"gave {answer!r:.80}, but needs to name each response: {', '.join(names)}")
        answer = {names[0]: answer}
    stamps = answer.get(index)
    numbers = {}
    curves = {}
    for name in names:
        if name not in answer:
            raise RunFailed(f"gave no response '{name}'. {suggest(name, answer) if answer else ''}".strip())
        value = answer[name]
        if isinstance(value, tuple):
            curves[name] = _curve(name, *value)
        elif not _is_sequence(value):
            numbers[name] = _number(name, value)
        elif len(value) == 1 and not (_is_sequence(stamps) and len(stamps) == 1):
            numbers[name] = _number(name, value[0])
        elif index is None:
            raise RunFailed(
                f"gave {len(value):,} values for '{name}'. For a curve, give the campaign an `index`"
            )
        elif not _is_sequence(stamps):
            raise RunFailed(f"gave {len(value):,} values for '{name}', but none for the index '{index}'")
        else:
            curves[name] = _curve(name, stamps, value)
    return numbers, curves


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list) or getattr(value, "ndim", 0) == 1


def _number(name: str, value: Any) -> float:
    if not isinstance(value, int | float) or not abs(value) < _LARGEST:
        raise RunFailed(f"gave {value!r:.80} for '{name}', which is not a finite number")
    if math.isclose(abs(value), _LARGEST_SINGLE, rel_tol=1e-5):
        raise RunFailed(f"gave {value!r} for '{name}', the largest 32-bit float, which stands for no value")
    return float(value)


def _curve(name: str, stamps: Any, values: Any) -> "Curve":
    from dfk_core.curves.curve import Curve, sharing_stamps

    try:
        curve = sharing_stamps(Curve(_from_text(stamps), values))
    except InputError as error:
        raise RunFailed(f"gave a curve for '{name}' that cannot be used. {error}") from None
    _number(name, float(abs(curve.values).max()))
    return curve


def _from_text(stamps: Any) -> Any:
    """Stamps that are spelled as dates or times of day are read as a table's are."""
    if not len(stamps) or not isinstance(next(iter(stamps)), str):
        return stamps
    from dfk_core.tables.dates import DateError, is_date, parse_dates, seconds

    cells = [str(stamp) for stamp in stamps]
    if not is_date(cells[0]):
        return cells if seconds(cells[0]) is None else [seconds(cell) for cell in cells]
    try:
        return parse_dates(cells).values
    except DateError as error:
        raise InputError(f"The stamp '{cells[error.position]:.60}' {error}") from None
