"""How devices run: what they read and drive, their machine code, and their alarms."""
