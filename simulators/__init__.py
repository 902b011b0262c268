"""Simulators behind one small protocol, and the models that ship with the product."""
