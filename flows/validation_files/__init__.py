"""From a user's files to the two tables, the factors and the index that `dfk_core.validate` takes."""
