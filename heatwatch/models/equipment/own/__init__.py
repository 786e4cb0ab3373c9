"""Kinds that users define, from the formulas of their indicators."""
