"""What external programs share: a folder for each run, templates, and the reading of their output."""
