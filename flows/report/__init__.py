"""The HTML reports, and the style that every picture shares."""

from typing import TYPE_CHECKING

from dfk_core.lazy import loader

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

# Loaded on first use: commands that only want the style do not pay for the templates and SciPy.
_HOMES = {
    "write_calibration_report": "calibration",
    "write_campaign_report": "campaign",
    "write_check_report": "check",
    "write_validation_report": "validation",
}
__getattr__ = loader(__name__, _HOMES)
