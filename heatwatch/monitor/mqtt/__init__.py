"""An MQTT 3.1.1 client that reads, acknowledges and publishes many messages at a time."""
