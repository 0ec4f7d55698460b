"""How numerical code becomes machine code: numba's kernels in `jit`, and laws in `tracing`."""
