"""The parts of `compare`: the test for a change between two versions of a model, and its size."""
