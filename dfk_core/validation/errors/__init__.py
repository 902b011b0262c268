"""The error model: all that sets a measurement apart from a right model's value."""
