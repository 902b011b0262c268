"""Does the simulator agree with the measurements, and with its own earlier version?"""

from dfk_core.validation.compare import compare
from dfk_core.validation.inputs import parse_tolerance
from dfk_core.validation.results import Validation
from dfk_core.validation.validate import validate
from dfk_core.validation.versions.results import Comparison

__all__ = ["Comparison", "Validation", "compare", "parse_tolerance", "validate"]
