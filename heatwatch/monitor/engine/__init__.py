"""Readings in, results and alerts out. Synchronous, with no I/O and no clock."""
