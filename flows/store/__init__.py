"""A campaign's folder: the runs, and what was concluded from them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flows.store.folder import FORMAT, Store, is_busy, read_result, stored_outcomes

__all__ = ["FORMAT", "Store", "is_busy", "read_result", "stored_outcomes"]


def __getattr__(name: str) -> Any:
    """The folder's module is loaded on first use, so that a stored answer does not wait for pandas."""
    if name not in __all__:
        raise AttributeError(f"module 'flows.store' has no attribute '{name}'")
    return getattr(import_module("flows.store.folder"), name)
