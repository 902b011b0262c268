"""Responses that are curves along an index, such as time."""

from dfk_core.curves.curve import Curve

__all__ = ["Curve"]
