"""The work and the pictures of the `dfk geo` commands."""
