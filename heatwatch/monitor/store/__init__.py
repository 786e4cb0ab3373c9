"""The SQLite store: state, results, alerts and the outbox."""
