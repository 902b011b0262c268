"""The error model: all that sets a measurement apart from a right model's value."""

from dfk_core.validation.errors.model import Covariance, ErrorModel

__all__ = ["Covariance", "ErrorModel"]
