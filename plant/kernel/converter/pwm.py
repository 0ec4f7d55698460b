"""A two-level bridge under sine-triangle PWM, with dead time.

A step gets each leg's mean voltage over that step. So the volt-seconds are exact wherever an edge
falls, and with them the ripple of the current at the ends of the steps.
"""

import math

from kappagrid.jit import Record, inline
from kappagrid.vectors import clamp, phases, space_vector


@inline
def _leg(bridge: Record, wanted: float, current: float, begin: float) -> float:
    """Against the DC link's midpoint. `wanted` is in the same volts, and `current` flows out."""
    modulator, top = bridge.modulator, bridge.half_dc * bridge.reach
    duty = clamp(0.5 + 0.5 * wanted / top, 0.0, 1.0) if top > 0.0 else 0.5
    if duty == 0.0 or duty == 1.0:
        return float(top * (2.0 * duty - 1.0))
    # While both switches are off, the current picks the diode.
    rise = 0.5 - 0.5 * duty + (modulator.dead if current > 0.0 else 0.0)
    fall = min(0.5 + 0.5 * duty + (modulator.dead if current < 0.0 else 0.0), rise + 1.0)
    end, high = begin + modulator.per_step, 0.0
    for period in (-1.0, 0.0, 1.0):
        high += max(min(end, fall + period) - max(begin, rise + period), 0.0)
    return float(top * (2.0 * high / modulator.per_step - 1.0))


@inline
def switched(bridge: Record, step: int) -> tuple[complex, float]:
    """The bridge's voltage in this step: its vector, and what is common to the three legs."""
    begin = step * bridge.modulator.per_step
    begin -= math.floor(begin)
    if bridge.wires == 2:
        # A full bridge, whose two legs get opposite references.
        e, i = bridge.e.real, bridge.i_l.real
        pulses = 0.5 * (_leg(bridge, e, i, begin) - _leg(bridge, -e, -i, begin))
        return complex(pulses, bridge.e.imag), 0.0
    wanted, i, common = phases(bridge.e), phases(bridge.i_l), bridge.zero.i_l
    a = _leg(bridge, wanted[0], i[0] + common, begin)
    b = _leg(bridge, wanted[1], i[1] + common, begin)
    c = _leg(bridge, wanted[2], i[2] + common, begin)
    return space_vector(a, b, c), (a + b + c) * (1.0 / 3.0)
