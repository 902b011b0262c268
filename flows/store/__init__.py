"""A campaign's folder: the runs, and what was concluded from them."""

from typing import TYPE_CHECKING

from dfk_core.lazy import loader

if TYPE_CHECKING:
    from flows.store.folder import FORMAT, Store, is_busy, read_result, stored_outcomes

__all__ = ["FORMAT", "Store", "is_busy", "read_result", "stored_outcomes"]

# Loaded on first use, so that a stored answer does not wait for pandas.
__getattr__ = loader(__name__, dict.fromkeys(__all__, "folder"))
