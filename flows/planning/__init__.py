"""From a campaign's `design` block to the runs of each step."""

from flows.planning.designs import NoEvidence
from flows.planning.planner import Planner

__all__ = ["NoEvidence", "Planner"]
