"""The sampled microgrid, linearised at an operating point by stepping its real kernels."""
