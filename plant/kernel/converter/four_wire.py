"""The zero sequence of a four-wire unit: the same filter and line, with no control on it."""

from kappagrid.jit import Array, Record, inline
from kappagrid.vectors import clamp, phases, space_vector

from .filter import carried_over


@inline
def _filter_source(bridge: Record, e: float, trap: float) -> None:
    zero = bridge.zero
    zero.applied, zero.history = e, bridge.decay * zero.i_l
    if bridge.running:
        v_filter = e - zero.r_filter * zero.i_l - zero.v_c
        zero.history = zero.g_filter * (e + zero.z_filter * zero.i_l + trap * v_filter)
    carried = carried_over(trap, bridge.resistive_c) * (zero.i_l - zero.i_g)
    zero.v_thevenin = zero.z_thevenin * (zero.history + bridge.y_c * zero.v_c + carried)


@inline
def _within_limit(bridge: Record, common: float) -> float:
    """The nearest common current with which no phase passes the gate driver's limit."""
    a, b, c = phases(bridge.i_l)
    return clamp(common, -bridge.peak_limit - min(a, b, c), bridge.peak_limit - max(a, b, c))


@inline
def _currents(bridge: Record, u: tuple[float, float, float]) -> tuple[float, float, float]:
    """For these voltages at the bus."""
    a, b, c = phases(bridge.drive)
    common, g = bridge.zero.drive, bridge.zero.g
    a, b, c = a + common - u[0], b + common - u[1], c + common - u[2]
    return (
        g[0, 0] * a + g[0, 1] * b + g[0, 2] * c,
        g[1, 0] * a + g[1, 1] * b + g[1, 2] * c,
        g[2, 0] * a + g[2, 1] * b + g[2, 2] * c,
    )


@inline
def inject(bridge: Record, e: float, injected: Array, trap: float) -> None:
    zero = bridge.zero
    _filter_source(bridge, e, trap)
    ahead = zero.history - zero.g_filter * (zero.v_thevenin - zero.z_thevenin * zero.i_g)
    excess = ahead - _within_limit(bridge, ahead)
    if excess != 0.0 and bridge.running:
        per_volt = (1.0 + trap) * zero.g_filter * (1.0 - zero.g_filter * zero.z_thevenin)
        top = bridge.half_dc * bridge.reach
        _filter_source(bridge, clamp(e - excess / per_volt, -top, top), trap)
    carried = carried_over(trap, bridge.resistive_line) * zero.v_line
    zero.drive = zero.v_thevenin + bridge.z_line * zero.i_g + carried
    currents = _currents(bridge, (0.0, 0.0, 0.0))
    for p in range(3):
        injected[bridge.node + p] += currents[p]
        injected[bridge.neutral] -= currents[p]


@inline
def line_current(bridge: Record, v: Array, trap: float) -> complex:
    """Completes the zero sequence's step, and returns the vector."""
    zero, node, v_n = bridge.zero, bridge.node, v[bridge.neutral]
    a, b, c = _currents(bridge, (v[node] - v_n, v[node + 1] - v_n, v[node + 2] - v_n))
    i_g = (a + b + c) * (1.0 / 3.0)
    v_c = zero.v_thevenin - zero.z_thevenin * i_g
    i_l = zero.history - zero.g_filter * v_c
    zero.power = 1.5 * (zero.applied if bridge.running else v_c) * (i_l + zero.i_l)
    carried = carried_over(trap, bridge.resistive_line) * zero.v_line
    zero.v_line = bridge.z_line * (i_g - zero.i_g) - carried
    zero.i_l, zero.v_c, zero.i_g = i_l, v_c, i_g
    return space_vector(a, b, c)


@inline
def limit_peak(bridge: Record) -> None:
    """Once the vector's step is complete too."""
    zero = bridge.zero
    if bridge.running:
        zero.i_l = _within_limit(bridge, zero.i_l)
    a, b, c = phases(bridge.i_l)
    largest = max(abs(a + zero.i_l), abs(b + zero.i_l), abs(c + zero.i_l))
    bridge.peak_squared = max(bridge.peak_squared, largest * largest)
