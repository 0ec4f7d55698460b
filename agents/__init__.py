"""The inverter agents with their control laws, and the dispatcher with its policies."""
