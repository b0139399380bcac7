"""Simulated flybys in the archive's format, for the demo, tests and benchmarks."""
