"""A run as separate processes: starting the roles, watching them, and ending them."""
