"""A two-stream heat exchanger: physics, estimator and simulator."""
