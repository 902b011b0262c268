"""The discrepancy, system minus simulator: its band, where it is largest, and what to measure next."""
