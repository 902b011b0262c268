"""Options of the form `[NAME=]SIZE`, which give an amount for all responses or for one."""

from typing import Any

from dfk_core.errors import InputError, suggest


def by_response(given: list[str] | None, responses: list[str], flag: str) -> dict[str, Any]:
    """For each response its own `NAME=SIZE`, or else the bare `SIZE`, or else None."""
    sizes: dict[str, str] = {}
    for text in given or []:
        name, _, size = text.rpartition("=")
        if name and name not in responses:
            raise InputError(f"{flag} names '{name}', which is not a response. {suggest(name, responses)}")
        if name in sizes:
            raise InputError(
                f"{flag} is given twice. For each response its own, write {flag} {responses[0]}={size}."
            )
        sizes[name] = size
    return {name: sizes.get(name, sizes.get("")) for name in responses}


def by_factor(given: list[str] | None, flag: str) -> dict[str, float | str] | None:
    """Each `NAME=SIZE` as an entry, or None if there are none."""
    sizes: dict[str, float | str] = {}
    for text in given or []:
        name, _, size = text.rpartition("=")
        if not name or name in sizes:
            raise InputError(f"Give {flag} once for each factor, with its name, as in {flag} load={size}.")
        sizes[name] = size
    return sizes or None
