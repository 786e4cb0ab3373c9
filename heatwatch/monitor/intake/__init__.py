"""Ways in: MQTT messages and log files, both turned into readings."""
