"""The linear model of the secondary layer, closed around the microgrid."""
