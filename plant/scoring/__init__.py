"""Scores, taken from the meters while a run goes on. `docs/results.md` defines them."""
