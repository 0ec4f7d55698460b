"""A switched bridge's legs during dead time, in the units of `converter/pwm.py`."""

import math

from kappagrid.compiler.jit import inline, kernel
from kappagrid.compiler.vectors import clamp

from .state import Bridge, Circuit, Legs

_SWEEPS = 4
"""Over the legs whose switches are all off, as each one's voltage depends on the others'."""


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
def _across_coil(legs: Legs, p: int, count: int, blocked: float) -> float:
    """What drives a leg's current. The neutral takes up the share `blocked` of what is common."""
    common = 0.0
    for k in range(count):
        common += legs.voltage[k] - legs.behind[k]
    return float(legs.voltage[p] - legs.behind[p] - blocked * common / count)


@inline
def _follow_legs(bridge: Bridge, legs: Legs) -> None:
    """Go through a step from edge to edge, with the capacitors' voltages held.

    While both switches of a leg are off, its current picks the diode. If that current ends, the
    leg floats at the voltage that keeps it at zero.
    """
    modulator, rail = bridge.modulator, bridge.modulator.rail
    count, share = (2, 0.5) if bridge.wires == 2 else (3, 1.0)
    blocked = 1.0 - bridge.z_filter / bridge.zero.z_filter if bridge.wires == 4 else 1.0
    inductance = share * 0.5 * bridge.z_filter * modulator.per_step
    for p in range(count):
        legs.mean[p] = 0.0
    now, end = modulator.begin, modulator.begin + modulator.per_step
    while now < end:
        until, idle = end, 0
        for p in range(count):
            gate, changes = _gate(legs.duty[p], modulator.dead, now)
            legs.gate[p], legs.voltage[p] = gate, rail * gate
            until, idle = min(until, changes), idle + (gate == 0.0)
        per_volt = (until - now) / inductance
        for _ in range(idle if idle < 2 else _SWEEPS):
            for p in range(count):
                if legs.gate[p] == 0.0:
                    excess = legs.current[p] / per_volt + _across_coil(legs, p, count, blocked)
                    floating = legs.voltage[p] - excess / (1.0 - blocked / count)
                    legs.voltage[p] = clamp(floating, -rail, rail)
        for p in range(count):
            legs.current[p] += per_volt * _across_coil(legs, p, count, blocked)
            legs.mean[p] += legs.voltage[p] * (until - now) / modulator.per_step
        now = until


@kernel
def follow_diodes(circuit: Circuit) -> None:
    """Find each leg's mean voltage in this step."""
    for n in range(len(circuit.bridges)):
        bridge = circuit.bridges[n]
        if bridge.modulator.dead and bridge.running:
            for axis in range(2 if bridge.wires == 2 else 1):
                _follow_legs(bridge, bridge.modulator.axes[axis])
