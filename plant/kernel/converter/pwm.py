"""A two-level bridge under sine-triangle PWM, with dead time.

A step gets each leg's mean voltage over that step. So the volt-seconds are exact wherever an edge
falls, and with them the ripple of the current at the ends of the steps. Times are in periods of
the carrier, and a leg's voltage is against the DC link's midpoint.
"""

import math

from kappagrid.jit import Record, inline, routine
from kappagrid.vectors import clamp, phases, space_vector

_SWEEPS = 4
"""Over the legs whose switches are all off, as each one's voltage depends on the others'."""

Legs = tuple[float, float, float]


@inline
def _on_legs(bridge: Record, axis: int, vector: complex, common: float) -> Legs:
    """A full bridge on one axis has two legs, with opposite values."""
    if bridge.wires == 2:
        own = vector.imag if axis else vector.real
        return own, -own, 0.0
    a, b, c = phases(vector)
    return a + common, b + common, c + common


@inline
def _mean_of_pulse(duty: float, begin: float, span: float) -> float:
    """Between -1 and 1, with no dead time."""
    rise, fall, high = 0.5 - 0.5 * duty, 0.5 + 0.5 * duty, 0.0
    for period in (0.0, 1.0):
        high += max(min(begin + span, fall + period) - max(begin, rise + period), 0.0)
    return 2.0 * high / span - 1.0


@inline
def _gate(duty: float, dead: float, now: float) -> tuple[float, float]:
    """Which switch of a leg is on, and until when at least."""
    if duty == 0.0 or duty == 1.0:
        return 2.0 * duty - 1.0, math.inf
    gate = -1.0
    for period in (-1.0, 0.0, 1.0):
        for side in (-1.0, 1.0):
            edge = period + 0.5 + 0.5 * side * duty
            if now < edge:
                return gate, edge
            if now < edge + dead:
                return 0.0, edge + dead
            gate = -side
    return gate, math.inf


@inline
def _across_coil(modulator: Record, p: int, legs: int, blocked: float) -> float:
    """What drives a leg's current. The neutral takes up the share `blocked` of what is common."""
    common = 0.0
    for k in range(legs):
        common += modulator.voltage[k] - modulator.behind[k]
    return float(modulator.voltage[p] - modulator.behind[p] - blocked * common / legs)


@routine
def _follow_diodes(bridge: Record, axis: int, begin: float, rail: float) -> None:
    """Go through a step from edge to edge, with the capacitors' voltages held.

    While both switches of a leg are off, its current picks the diode. If that current ends, the
    leg floats at the voltage that keeps it at zero.
    """
    modulator, zero = bridge.modulator, bridge.zero
    legs, share = (2, 0.5) if bridge.wires == 2 else (3, 1.0)
    blocked = 1.0 - bridge.z_filter / zero.z_filter if bridge.wires == 4 else 1.0
    inductance = share * 0.5 * bridge.z_filter * modulator.per_step
    currents = _on_legs(bridge, axis, bridge.i_l, zero.i_l)
    far_end = bridge.v_c + bridge.r_filter * bridge.i_l
    behind = _on_legs(bridge, axis, far_end, zero.v_c + zero.r_filter * zero.i_l)
    for p in range(legs):
        modulator.current[p], modulator.behind[p] = currents[p], share * behind[p]
        modulator.mean[p] = 0.0
    now, end = begin, begin + modulator.per_step
    while now < end:
        until, idle = end, 0
        for p in range(legs):
            gate, changes = _gate(modulator.duty[p], modulator.dead, now)
            modulator.gate[p], modulator.voltage[p] = gate, rail * gate
            until, idle = min(until, changes), idle + (gate == 0.0)
        per_volt = (until - now) / inductance
        for _ in range(idle if idle < 2 else _SWEEPS):
            for p in range(legs):
                if modulator.gate[p] == 0.0:
                    excess = modulator.current[p] / per_volt
                    excess += _across_coil(modulator, p, legs, blocked)
                    floating = modulator.voltage[p] - excess / (1.0 - blocked / legs)
                    modulator.voltage[p] = clamp(floating, -rail, rail)
        for p in range(legs):
            modulator.current[p] += per_volt * _across_coil(modulator, p, legs, blocked)
            modulator.mean[p] += modulator.voltage[p] * (until - now) / modulator.per_step
        now = until


@routine
def _modulate(bridge: Record, axis: int, begin: float) -> Legs:
    """Each leg's mean voltage in this step."""
    modulator, top = bridge.modulator, bridge.half_dc * bridge.reach
    wanted, mean = _on_legs(bridge, axis, bridge.e, 0.0), modulator.mean
    for p in range(3):
        modulator.duty[p] = clamp(0.5 + 0.5 * wanted[p] / top, 0.0, 1.0) if top > 0.0 else 0.5
    rail = 0.5 * top if bridge.wires == 2 else top  # a full bridge reaches from rail to rail
    if modulator.dead:
        _follow_diodes(bridge, axis, begin, rail)
    else:
        for p in range(3):
            mean[p] = rail * _mean_of_pulse(modulator.duty[p], begin, modulator.per_step)
    return mean[0], mean[1], mean[2]


@inline
def switched(bridge: Record, step: int) -> tuple[complex, float]:
    """The bridge's voltage in this step: its vector, and what is common to the three legs."""
    begin = step * bridge.modulator.per_step
    begin -= math.floor(begin)
    a, b, c = _modulate(bridge, 0, begin)
    if bridge.wires == 2:
        # The emulated axis switches too. Else it would hide the real one's errors from the law.
        plus, minus, _ = _modulate(bridge, 1, begin)
        return complex(a - b, plus - minus), 0.0
    return space_vector(a, b, c), (a + b + c) * (1.0 / 3.0)
