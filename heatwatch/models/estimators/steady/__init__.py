"""For equipment whose steady state gives several indices."""
