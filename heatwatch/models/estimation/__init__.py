"""Estimation that any kind of equipment can use."""
