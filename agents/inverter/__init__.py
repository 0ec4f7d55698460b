"""An inverter's agent: its mode state, protection and orders, around a control law."""
