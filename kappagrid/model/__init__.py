"""A microgrid in one process: its simulation, its state, its steady start and its linear model."""
