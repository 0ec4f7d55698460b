"""The scenario as validated data. Every number in it is in SI units."""
