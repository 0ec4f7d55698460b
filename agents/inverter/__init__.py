"""An inverter's agent: its mode state, protection and commands, around a control law."""
