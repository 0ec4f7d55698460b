"""Users' own Python: loading it, calling it with a time limit, and finding its modules."""
