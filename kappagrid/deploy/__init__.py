"""Docker Compose stacks: writing one, and setting it up from inside."""
