"""Running a scenario: the steady start, the couplings, and the processes."""
