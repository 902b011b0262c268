"""What `dfk plan` does: a pilot of costly tests, chosen before any data exist."""
