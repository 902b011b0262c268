"""The `dfk` command. Its modules import the heavy libraries only inside a command."""
