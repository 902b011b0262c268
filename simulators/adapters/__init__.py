"""Ways to reach a simulator."""
