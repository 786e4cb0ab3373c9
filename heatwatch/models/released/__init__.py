"""Upgrades of the learned states that earlier releases stored."""
