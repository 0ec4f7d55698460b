"""The brokers: the embedded one, Mosquitto's configuration, and the access rules of both."""
