"""What each command does: the engine and its adapters, put together."""
