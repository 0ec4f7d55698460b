"""All that crosses between processes: the fast link, MQTT, and the communication model."""
