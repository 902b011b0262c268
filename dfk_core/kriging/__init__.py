"""Kriging: kernels, solvers and the emulator."""
