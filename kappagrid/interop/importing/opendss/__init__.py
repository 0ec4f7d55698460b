"""OpenDSS feeders. `script` and `engine` run OpenDSS, and the rest translates its `Circuit`."""
