"""Measurements of accuracy and speed. `docs/benchmarks.md` has the figures and the method."""
