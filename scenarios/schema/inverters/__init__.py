"""An inverter's keys, and the defaults of its hardware."""
