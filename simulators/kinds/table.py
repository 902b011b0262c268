"""`table`: responses that already exist."""

from simulators.simulator import Simulator
from simulators.sources import declared_files, digests, existing
from simulators.spec import CommonKeys


class TableKeys(CommonKeys):
    table: str | None = None
    """A table of responses that already exist."""


class TableSimulator(Simulator):
    key = "table"
    Keys = TableKeys
    file_keys = frozenset(["files", "table"])
    is_run = False

    def check(self) -> None:
        table = existing(self.home, self.spec.table, "simulator.table")
        self.sources |= digests(path for _, path in declared_files(self.home, [str(table)]))
