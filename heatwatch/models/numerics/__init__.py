"""Numerical methods that know nothing of equipment."""
