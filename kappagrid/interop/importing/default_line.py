"""The line behind which an imported inverter holds its set-point."""

import math
from functools import cache

from kappagrid.scenarios.loader import load


@cache
def line_impedance(frequency: float) -> complex:
    """The default impedance between an inverter's capacitor and its bus, in per unit."""
    unit = {"name": "unit", "bus": "bus", "rating": 1e6}
    system = {"voltage": 1e3, "frequency": frequency}
    data = {"format": 2, "duration": 1, "system": system, "buses": ["bus"], "inverters": [unit]}
    line = load(data).inverters[0].line
    return line.resistance + math.tau * frequency * line.inductance / (line.core_loss - 1j)
