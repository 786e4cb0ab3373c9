"""Judging an asset's past again from its stored steps: after an import, a command or a change of its settings."""
