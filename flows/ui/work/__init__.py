"""What the pages ask of a worker process: a call of the Python API, with its result made ready to show."""
