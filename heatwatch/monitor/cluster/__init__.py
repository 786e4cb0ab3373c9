"""The same engine on Kafka: bridges, workers, and what passes between them. Needs the extra `kafka`."""
