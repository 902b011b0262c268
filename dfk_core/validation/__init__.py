"""Does the simulator agree with the measurements, and with its own earlier version?"""

from dfk_core.validation.inputs import parse_tolerance
from dfk_core.validation.results import Validation
from dfk_core.validation.verdict import validate

__all__ = ["Validation", "parse_tolerance", "validate"]
