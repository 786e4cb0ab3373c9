"""Ways out: InfluxDB, MQTT, notifications and result files."""
