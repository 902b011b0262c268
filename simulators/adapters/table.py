"""Moved to simulators.run_table."""

from simulators.run_table import factor_value

__all__ = ["factor_value"]
