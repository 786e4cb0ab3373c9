"""Speed and memory, each beside its limit or rival in one run."""
