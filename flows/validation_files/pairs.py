"""One table in which each row has a measured value and the model's prediction of it."""

from dataclasses import replace
from pathlib import Path

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, Table, column_key
from dfk_core.tables.curve_columns import LEAST_STAMPS, is_time
from dfk_core.tables.index import with_index
from flows.validation_files.tables import Columns, ValidationTables, read_side, reader_warnings, refuse_unfit


def read_pairs(path: Path, predicted: str, columns: Columns, options: ReadOptions) -> ValidationTables:
    """Split the pairs into measurements and runs. The one response in `columns` is the measured column.

    The prediction stands in for the conditions that the table does not give: it is a factor, so that the
    discrepancy is estimated as a function of the predicted value. Pairs along an index are curves instead.
    """
    (measured,) = columns.responses
    if column_key(measured) == column_key(predicted):
        raise InputError(f"'{measured}' is given as both the measured and the predicted column. Name two.")
    table = read_side(path, replace(columns, responses=[measured, predicted]), options, measured=[measured])
    table = table.succeeded()
    index = columns.index
    notes = []
    if index is None and columns.factors is None:
        table, index = _find_index(table, [measured, predicted, columns.group], options)
        if index is not None:
            notes.append(f"Index: {index}. If the pairs are separate tests, give --no-factors.")
    factors = [name for name in columns.factors or [] if name not in (index, predicted)]
    refuse_unfit([table], factors)
    used = [measured, predicted, *factors, index, columns.group]
    table = table.complete([measured, predicted]).ignoring_gaps([measured, predicted])
    rows = table.frame
    if (rows[measured] == rows[predicted]).all() and not rows[measured].isin([0, 1]).all():
        raise InputError(f"{path}: '{measured}' and '{predicted}' are equal in every row. Is one a copy?")
    if index is None:
        factors.append(predicted)
        simulated = rows[factors].drop_duplicates()
    else:
        simulated = rows[[*factors, index]]
    return ValidationTables(
        observed=rows,
        simulated=simulated.assign(**{measured: rows[predicted]}),
        responses=[measured],
        factors=factors,
        index=index,
        sources={"Pairs": path},
        notes=notes,
        warnings=reader_warnings([table], used, options),
    )


def _find_index(table: Table, taken: list[str | None], options: ReadOptions) -> tuple[Table, str | None]:
    """A date or time that puts the pairs in one record."""
    for name in table.frame:
        if name not in taken and is_time(table.frame[name]):
            indexed = with_index(table, name, options)
            stamps = indexed.frame[name].dropna()
            in_order = stamps.is_monotonic_increasing or stamps.is_monotonic_decreasing
            # A clock that is set back in autumn repeats a few stamps.
            if len(stamps) >= LEAST_STAMPS and stamps.nunique() > (0.9 if in_order else 0.99) * len(stamps):
                return indexed, name
    return table, None
