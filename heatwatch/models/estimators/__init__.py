"""From steps to shifts against a reference. An estimator knows physics, and nothing of alerts."""
