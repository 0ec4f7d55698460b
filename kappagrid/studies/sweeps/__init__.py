"""Running many variations of a scenario, and showing them side by side."""
