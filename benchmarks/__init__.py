"""kappagrid beside its peers, on one circuit, in one run: `python -m benchmarks`."""
