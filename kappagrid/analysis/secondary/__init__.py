"""The secondary loop's delay margin, and what `check` says of that loop."""
