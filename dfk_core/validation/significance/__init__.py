"""Tests of "no difference at all" between the model and the system, one to a file."""
