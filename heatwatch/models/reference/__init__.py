"""What healthy looks like: the steps of a baseline, and the maps that are fitted to them and grow later."""
