"""The electrical side: the circuit, its solver, and the server that shares it with agents."""
