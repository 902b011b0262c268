"""A campaign's folder: the runs, and what was concluded from them."""

from flows.store.folder import FORMAT, Store, is_busy, read_result, stored_outcomes

__all__ = ["FORMAT", "Store", "is_busy", "read_result", "stored_outcomes"]
