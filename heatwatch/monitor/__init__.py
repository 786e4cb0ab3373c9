"""The service: adapters around one synchronous engine."""
