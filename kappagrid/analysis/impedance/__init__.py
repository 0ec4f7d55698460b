"""An inverter's dq impedance, measured by injection and compared with its linearisation."""
