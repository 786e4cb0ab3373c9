"""The Grafana dashboards, drawn by Grafana's own libraries."""
