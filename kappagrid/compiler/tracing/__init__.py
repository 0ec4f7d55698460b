"""From a control law in plain Python to a list of operations, and on to machine code."""
