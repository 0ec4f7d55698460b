"""The default filter, and tables over the number of samples in a cycle.

In per unit, an inverter's dynamics depend only on that number. So in format 2 each shipped law
takes its gains from such a table. The rows were chosen for the damping of the sampled poles, on
grids with short-circuit ratios from 1.25 to 1000, beside capacitor banks, and in islands.
"""

import math
from bisect import bisect
from typing import NamedTuple

from kappagrid.law import Unit

Table = dict[int, tuple[float, ...]]
FILTER_REACTANCE = 0.13


class Circuit(NamedTuple):
    """In per unit. `damping` is the resistor over the filter's characteristic impedance."""

    susceptance: float
    line_reactance: float
    damping: float


def circuit(samples: float) -> Circuit:
    """With few samples in a cycle the filter grows, so that its resonance stays controllable."""
    coarse = max(1.0, 125 / samples)
    return Circuit(0.05 * coarse**1.15, 0.06 * coarse**0.45, coarse**0.7 / 3)


def row(table: Table, samples: float) -> list[float]:
    """Between rows, and below the first, each value follows a power of the number of samples."""
    counts = list(table)
    if samples >= counts[-1]:
        return list(table[counts[-1]])
    low, high = counts[max(bisect(counts, samples) - 1, 0) :][:2]
    share = math.log(samples / low) / math.log(high / low)
    return [a * (b / a) ** share for a, b in zip(table[low], table[high], strict=True)]


def current_pi(unit: Unit, gain: float, integral_gain: float) -> tuple[float, float]:
    """From per unit. A filter of the user's own gets the bandwidth of the default one."""
    ohms = unit.omega_0 * unit.l_i / FILTER_REACTANCE
    return gain * ohms, integral_gain * ohms * unit.omega_0


def voltage_pi(unit: Unit, gain: float, integral_gain: float) -> tuple[float, float]:
    """The same for a loop on the capacitor's voltage."""
    siemens = unit.omega_0 * unit.c_i / circuit(unit.samples).susceptance
    return gain * siemens, integral_gain * siemens * unit.omega_0
