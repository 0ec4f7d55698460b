"""A study that compares control laws on one inverter, in one table and one figure."""
