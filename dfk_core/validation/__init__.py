"""Does the simulator agree with the measurements, and with its own earlier version?"""

from dfk_core.validation.comparison import Comparison, compare
from dfk_core.validation.inputs import parse_tolerance
from dfk_core.validation.results import Validation
from dfk_core.validation.verdict import validate

__all__ = ["Comparison", "Validation", "compare", "parse_tolerance", "validate"]
