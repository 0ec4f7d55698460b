"""pandapower networks as scenarios. `reading.read_network` is the way in."""
