"""A module for each page: its fields, the command that they spell, and where its results show."""
