"""What a kind declares, and the units and words that all models share."""
