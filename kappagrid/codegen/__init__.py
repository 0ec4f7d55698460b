"""Writes one inverter's controller as C, with an agent that joins a plant.

The law and all logic around it come from the trace, and every number from the Python agent's
settings. The files in `c/` are the same for all inverters.
"""
