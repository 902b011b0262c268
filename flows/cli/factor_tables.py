"""Telling a table's factors from its other columns."""

from collections.abc import Iterable


def bookkeeping(columns: Iterable[str]) -> list[str]:
    """Those columns of a table of runs that only record the run, and are no factors unless named as such."""
    from dfk_core.run_columns import BOOKKEEPING, SHARED_NOISE
    from dfk_core.tables import column_key

    keys = {name: column_key(name) for name in columns}
    records = {"replication", *SHARED_NOISE, *(BOOKKEEPING if "run_id" in keys.values() else ())}
    return [name for name, key in keys.items() if key in records]
