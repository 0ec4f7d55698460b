"""The steady start, which needs both the circuit and the control laws."""
