"""Grafana dashboards, built from what the kinds declare."""
