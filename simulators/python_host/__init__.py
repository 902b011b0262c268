"""The code that holds a Python model in a process of its own.

It is imported there as the top-level package `python_host`, and imports nothing else of dfk's, so that the
model's folder may have its own `flows` or `simulators`.
"""
