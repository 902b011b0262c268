"""What `dfk fit` and `dfk predict` do: emulators from tables and campaigns, and questions put to them."""
