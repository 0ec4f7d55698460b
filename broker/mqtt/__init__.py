"""The secondary layer's transport: topics, messages, the client and the brokers."""
