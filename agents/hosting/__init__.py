"""Finding a policy and running it, in the dispatcher or in an agent."""
