"""The HTML reports, and the style that every picture shares."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.report.calibration import write_calibration_report
    from flows.report.campaign import write_campaign_report
    from flows.report.check import write_check_report
    from flows.report.validation import write_validation_report

__all__ = [
    "write_calibration_report",
    "write_campaign_report",
    "write_check_report",
    "write_validation_report",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use: commands that only want the style do not pay for the templates and SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'flows.report' has no attribute '{name}'")
    return getattr(import_module(f"flows.report.{name.split('_')[1]}"), name)
