"""The compiled part of the plant: its state, and one step of time."""
