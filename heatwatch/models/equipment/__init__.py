"""A subpackage for each kind of equipment: its spec, physics, estimator and simulator."""
