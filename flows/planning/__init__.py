"""From a campaign's `design` block to the runs of each step."""

from flows.planning.planner import Planner

__all__ = ["Planner"]
