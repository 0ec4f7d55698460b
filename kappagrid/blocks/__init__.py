"""The parts from which the shipped control laws are made, for use in your own.

A block holds only coefficients. It is given its state, and returns the next one with its output:

    power, x.power = low_pass(30.0, self.unit.h)(measured, x.power)

Signals may be real numbers or dq vectors.
"""

from .filters import PI, Resonator, Section, low_pass, washout
from .limiters import LIMITERS, limit_current
from .loops import PLL, CurrentLoop, VirtualImpedance, VoltageLoop, capacitor_current, power

__all__ = [
    "LIMITERS",
    "PI",
    "PLL",
    "CurrentLoop",
    "Resonator",
    "Section",
    "VirtualImpedance",
    "VoltageLoop",
    "capacitor_current",
    "limit_current",
    "low_pass",
    "power",
    "washout",
]
