"""From the `control` section of an inverter to its compiled law."""
