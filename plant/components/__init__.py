"""The parts of a network, one to a file. `base.py` has their interface.

The scenario's schema imports them, so they import no kernel and nothing that loads numba.
"""
