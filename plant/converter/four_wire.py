"""The zero sequence of a four-wire unit: the same filter and line, with no control on it."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from kappagrid.blocks.frames import phases, space_vector
from kappagrid.maths import clip, maximum, minimum, where

from ..kernel.state import Bridge
from .filter import apply_voltage, current_ahead, end_step, solve_filter, volts_per_ampere


def _within_limit(bridge: Bridge, common: Any) -> Any:
    """The nearest common current with which no phase passes the gate driver's limit."""
    currents, most = phases(bridge.i_l), bridge.peak_limit
    return clip(common, -most - reduce(minimum, currents), most - reduce(maximum, currents))


def currents(bridge: Bridge, voltages: Sequence[Any]) -> list[Any]:
    """For these voltages at the bus."""
    zero = bridge.zero
    u = [drive + zero.drive - v for drive, v in zip(phases(bridge.drive), voltages, strict=True)]
    return [sum(zero.g[p][k] * u[k] for k in range(3)) for p in range(3)]


def prepare(bridge: Bridge, e: Any, trap: Any) -> None:
    zero, top = bridge.zero, bridge.half_dc * bridge.reach
    ahead = current_ahead(bridge, zero, e, trap)
    excess = ahead - _within_limit(bridge, ahead)
    lowered = clip(e - volts_per_ampere(zero, trap) * excess, -top, top)
    apply_voltage(bridge, zero, where((excess != 0.0) & bridge.running, lowered, e), trap)


def line_current(bridge: Bridge, voltages: Sequence[Any], trap: Any) -> Any:
    """Completes the zero sequence's step, and returns the vector."""
    zero, (a, b, c) = bridge.zero, currents(bridge, voltages)
    i_g = (a + b + c) * (1.0 / 3.0)
    i_l, v_c = solve_filter(zero, i_g)
    zero.power = 1.5 * where(bridge.running, zero.applied, v_c) * (i_l + zero.i_l)
    end_step(bridge, zero, (i_l, v_c, i_g), trap)
    return space_vector(a, b, c)


def limit_peak(bridge: Bridge) -> None:
    """Once the vector's step is complete too."""
    zero = bridge.zero
    zero.i_l = where(bridge.running, _within_limit(bridge, zero.i_l), zero.i_l)
    squares = [(current + zero.i_l) ** 2 for current in phases(bridge.i_l)]
    bridge.peak_squared = reduce(maximum, squares, bridge.peak_squared)
