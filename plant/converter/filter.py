"""The LC filter and the line in the stationary frame, with the gate driver's peak limit.

`trap` is 1 for a trapezoidal step, and 0 for half a step of backward Euler.
"""

from typing import Any

from kappagrid.blocks import limit_current
from kappagrid.maths import abs2, dq, maximum, sqrt, where

from ..kernel.state import Bridge
from .dc import exchange_energy
from .kind import Kind
from .sensors import sense

_NEAR = 0.8
"""From this share of the peak limit on, each step looks ahead for it."""


def through_line(bridge: Bridge, u: Any) -> Any:
    return dq(
        bridge.g_aa * u.real + bridge.g_ab * u.imag, bridge.g_ab * u.real + bridge.g_bb * u.imag
    )


def _carried_over(trap: Any, resistive: Any) -> Any:
    """How much of an element's last value carries over, when a resistor takes a share of it."""
    return trap - (1.0 + trap) * resistive


def filter_source(bridge: Bridge, axis: Any, e: Any, trap: Any) -> tuple[Any, Any]:
    """The filter as the line sees it: the coil's history, and the voltage at no load.

    `axis` is the bridge itself for the vector, or its zero sequence. The bridge voltage `e` is the
    same at both ends of the step.
    """
    g = axis.g_filter
    kept = where(bridge.running, g * (axis.z_filter - trap * axis.r_filter), bridge.decay)
    history = g * (1.0 + trap) * e + (kept * axis.i_l - g * trap * axis.v_c)
    carried = _carried_over(trap, bridge.resistive_c) * (axis.i_l - axis.i_g)
    return history, axis.z_thevenin * (history + (bridge.y_c * axis.v_c + carried))


def current_ahead(bridge: Bridge, axis: Any, e: Any, trap: Any) -> Any:
    """The bridge's current at the end of this step, if the line's stays as it is."""
    history, v_thevenin = filter_source(bridge, axis, e, trap)
    return history - axis.g_filter * (v_thevenin - axis.z_thevenin * axis.i_g)


def volts_per_ampere(axis: Any, trap: Any) -> Any:
    """How much more bridge voltage raises that current by one ampere."""
    return 1.0 / ((1.0 + trap) * axis.g_filter * (1.0 - axis.g_filter * axis.z_thevenin))


def apply_voltage(bridge: Bridge, axis: Any, e: Any, trap: Any) -> None:
    """Sets `drive`, the voltage that drives the line's current against the bus in this step."""
    axis.applied = e
    axis.history, axis.v_thevenin = filter_source(bridge, axis, e, trap)
    carried = _carried_over(trap, bridge.resistive_line) * axis.v_line
    axis.drive = axis.v_thevenin + (bridge.z_line * axis.i_g + carried)


def cut_pulses(bridge: Bridge, e: Any, trap: Any) -> Any:
    """The gate driver's peak limit: lower the bridge voltage until the current ends on it."""
    ahead = current_ahead(bridge, bridge, e, trap)
    allowed, is_over = limit_current(ahead, bridge.peak_limit)
    lowered = e + volts_per_ampere(bridge, trap) * (allowed - ahead)
    lowered = limit_current(lowered, bridge.half_dc * bridge.reach)[0]
    return where(bridge.near_limit, where(is_over & bridge.running, lowered, e), e)


def solve_filter(axis: Any, i_g: Any) -> tuple[Any, Any]:
    """The coil's current and the capacitor's voltage at the end of the step."""
    v_c = axis.v_thevenin - axis.z_thevenin * i_g
    return axis.history - axis.g_filter * v_c, v_c


def end_step(bridge: Bridge, axis: Any, values: tuple[Any, Any, Any], trap: Any) -> None:
    """`values` are the new i_l, v_c and i_g."""
    carried = _carried_over(trap, bridge.resistive_line) * axis.v_line
    axis.v_line = bridge.z_line * (values[2] - axis.i_g) - carried
    axis.i_l, axis.v_c, axis.i_g = values


def finish_filter(bridge: Bridge, kind: Kind, i_g: Any, trap: Any, dt: Any) -> None:
    i_l, v_c = solve_filter(bridge, i_g)
    square, most = abs2(i_l), bridge.peak_limit**2
    bridge.near_limit = square > _NEAR**2 * most
    is_over = (square > most) & bridge.running
    if kind.has_dc:
        behind = where(bridge.running, bridge.applied, 0.5 * (v_c + bridge.v_c))
        returned = where(is_over, bridge.l_filter / dt * (square - most), 0.0)
        power = 0.75 * bridge.share * ((behind * (i_l + bridge.i_l).conjugate()).real - returned)
        exchange_energy(bridge, kind, power + bridge.zero.power * (kind.wires == 4), dt)
    # Where the current has risen more than was foreseen, the last pulse is cut as well.
    cut = bridge.peak_limit / sqrt(square) * i_l
    v_c = where(is_over, v_c + bridge.resistive_c / bridge.y_c * (cut - i_l), v_c)
    values = where(is_over, cut, i_l), v_c, i_g
    if kind.has_slow_sensors:
        sense(bridge, values, trap)
    end_step(bridge, bridge, values, trap)
    bridge.peak_squared = maximum(bridge.peak_squared, where(is_over, most, square))
