"""The estimator for equipment that is never steady: a filter on a network of lumped capacities."""
