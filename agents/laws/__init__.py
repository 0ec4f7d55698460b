"""The shipped control laws. `kappagrid.scenarios.laws.catalogue` gives each its name."""
