"""From a campaign's `design` block to the runs of each step."""

from flows.planning.planner import Planner
from flows.planning.state import DesignState

__all__ = ["DesignState", "Planner"]
