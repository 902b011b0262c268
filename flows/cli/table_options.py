"""The options, shared by every command that reads tables, that settle what a file leaves open."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

__all__ = ["table_options"]

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "encoding": (str, "NAME", "Encoding of text tables, such as cp1251."),
    "delimiter": (str, "NAME", "comma, semicolon, tab, space, pipe, or one character."),
    "decimal": (str, "point|comma", "The decimal mark."),
    "header_row": (int, "N", "The line that holds the column names, from 1."),
    "sheet": (str, "NAME", "A workbook's sheet, by name or number."),
    "missing": (str, "CODE", "A value that means 'missing', such as -999."),
    "column": (list[str], "OLD=NEW", "Rename a column, in whichever table has it. Repeat for more."),
    "names": (str, "A,B", "The columns' names, for whichever table has no header."),
    "date_order": (str, "dmy|mdy|ymd", "How to read dates such as 01/02/2024."),
    "time_zone": (str, "NAME", "The zone of times that name none: Europe/Berlin or +01:00."),
}


def table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's options, and pass them to it as its parameter `read`, a ReadOptions.

    `read` is hidden from typer and its annotation is never evaluated, so the command's module can
    import ReadOptions under TYPE_CHECKING and keep `dfk --help` free of pandas.
    """
    signature = inspect.signature(command)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "read"]
    for name, (kind, metavar, text) in _OPTIONS.items():
        flag = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        annotation: Any = Annotated[kind | None, flag]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        from dfk_core.tables.options import ReadOptions, parse_renames

        given = {name: arguments.pop(name) for name in _OPTIONS}
        columns = parse_renames(given.pop("column"))
        command(**arguments, read=ReadOptions(**given, columns=columns))

    with_options.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del with_options.__wrapped__
    return with_options
