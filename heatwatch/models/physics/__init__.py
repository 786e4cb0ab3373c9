"""Properties of fluids, and heat transfer."""
