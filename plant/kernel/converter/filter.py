"""The LC filter and the line in the stationary frame, with the gate driver's peak limit."""

from kappagrid.jit import Record, inline, routine
from kappagrid.vectors import limited, norm, scale

from .dc import exchange_energy
from .sensors import sense

_NEAR = 0.8
"""From this share of the peak limit on, each step looks ahead for it."""


@inline
def through_line(bridge: Record, u: complex) -> complex:
    return complex(
        bridge.g_aa * u.real + bridge.g_ab * u.imag, bridge.g_ab * u.real + bridge.g_bb * u.imag
    )


@inline
def carried_over(trap: float, resistive: float) -> float:
    """How much of an element's last value carries over, when a resistor takes a share of it."""
    return trap - (1.0 + trap) * resistive


@inline
def _filter_source(bridge: Record, e: complex, trap: float) -> tuple[complex, complex]:
    """The filter as the line sees it: the coil's history, and the voltage at no load.

    The bridge voltage `e` is the same at both ends of the step.
    """
    i_l, v_c = bridge.i_l, bridge.v_c
    if bridge.running:
        v_filter = e - scale(bridge.r_filter, i_l) - v_c
        history = scale(bridge.g_filter, e + scale(bridge.z_filter, i_l) + scale(trap, v_filter))
    else:
        history = scale(bridge.decay, i_l)
    carried = scale(carried_over(trap, bridge.resistive_c), i_l - bridge.i_g)
    return history, scale(bridge.z_thevenin, history + scale(bridge.y_c, v_c) + carried)


@routine
def _cut_pulses(bridge: Record, trap: float) -> None:
    """The gate driver's peak limit: lower the bridge voltage until the current ends on it."""
    v_c = bridge.v_thevenin - scale(bridge.z_thevenin, bridge.i_g)
    ahead = bridge.history - scale(bridge.g_filter, v_c)
    if norm(ahead) > bridge.peak_limit**2 and bridge.running:
        per_volt = (1.0 + trap) * bridge.g_filter * (1.0 - bridge.g_filter * bridge.z_thevenin)
        lowered = bridge.applied + scale(1.0 / per_volt, limited(ahead, bridge.peak_limit) - ahead)
        bridge.applied = limited(lowered, bridge.half_dc * bridge.reach)
        bridge.history, bridge.v_thevenin = _filter_source(bridge, bridge.applied, trap)


@inline
def prepare_filter(bridge: Record, e: complex, trap: float) -> complex:
    """Returns the voltage that drives the line's current against the bus in this step."""
    bridge.applied = e
    history, v_thevenin = _filter_source(bridge, e, trap)
    bridge.history, bridge.v_thevenin = history, v_thevenin
    if bridge.near_limit:
        _cut_pulses(bridge, trap)
        v_thevenin = bridge.v_thevenin
    carried = scale(carried_over(trap, bridge.resistive_line), bridge.v_line)
    bridge.drive = drive = v_thevenin + scale(bridge.z_line, bridge.i_g) + carried
    return complex(drive)


@inline
def finish_filter(bridge: Record, i_g: complex, trap: float, dt: float) -> None:
    v_c = bridge.v_thevenin - scale(bridge.z_thevenin, i_g)
    solved = i_l = bridge.history - scale(bridge.g_filter, v_c)
    square, most = norm(i_l), bridge.peak_limit**2
    bridge.near_limit = square > _NEAR**2 * most
    is_over = square > most and bridge.running
    if bridge.has_dc:
        behind = bridge.applied if bridge.running else scale(0.5, v_c + bridge.v_c)
        returned = bridge.l_filter * (square - most) / dt if is_over else 0.0
        power = 0.75 * ((behind * (i_l + bridge.i_l).conjugate()).real - returned)
        exchange_energy(bridge, bridge.share * power + bridge.zero.power, dt)
    if is_over:
        # The current has risen more than was foreseen, so the last pulse is cut as well.
        i_l, square = limited(solved, bridge.peak_limit), most
        v_c += scale(bridge.resistive_c / bridge.y_c, i_l - solved)
    if bridge.sensors.gain:
        sense(bridge, i_l, v_c, i_g, trap)
    carried = scale(carried_over(trap, bridge.resistive_line), bridge.v_line)
    bridge.v_line = scale(bridge.z_line, i_g - bridge.i_g) - carried
    bridge.i_l, bridge.v_c, bridge.i_g = i_l, v_c, i_g
    bridge.peak_squared = max(bridge.peak_squared, square)
