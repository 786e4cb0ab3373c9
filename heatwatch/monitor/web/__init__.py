"""The HTTP API, the live page and the replay report."""
