"""The campaign file and all that it names, read and checked before any run starts."""
