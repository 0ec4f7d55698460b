"""The other simulators. Each script prints simulated seconds per wall second."""
