"""Any load in watts, to be forecast."""
