"""The one reader and writer of users' tables. docs/files.md lists the forms, rules and limits."""

from dfk_core.tables.decoding import read_text
from dfk_core.tables.options import ReadOptions
from dfk_core.tables.reader import read_table
from dfk_core.tables.table import Table
from dfk_core.tables.writer import check_table_path, write_table
from dfk_core.words import column_key

__all__ = ["ReadOptions", "Table", "check_table_path", "column_key", "read_table", "read_text", "write_table"]
