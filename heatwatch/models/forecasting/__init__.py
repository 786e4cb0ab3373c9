"""Hourly load forecasts: several methods, scored as the truth arrives."""
