"""An inverter's part in a step. The averaged three-wire bridge takes the short way."""

from kappagrid.jit import Array, Record, inline, routine
from kappagrid.vectors import phases

from ..elements import bus_vector
from . import four_wire, single_phase
from .filter import finish_filter, prepare_filter, through_line
from .pwm import switched


@inline
def _inject(bridge: Record, drive: complex, injected: Array) -> None:
    a, b, c = phases(through_line(bridge, drive))
    injected[bridge.node] += a
    injected[bridge.node + 1] += b
    injected[bridge.node + 2] += c


@routine
def _prepare_other(bridge: Record, injected: Array, step: int, trap: float) -> None:
    e, common = bridge.e, 0.0
    if bridge.modulator.per_step and bridge.running:
        e, common = switched(bridge, step)
    drive = prepare_filter(bridge, e, trap)
    if bridge.wires == 2:
        single_phase.inject(bridge, injected)
    elif bridge.wires == 4:
        four_wire.inject(bridge, common, injected, trap)
    else:
        _inject(bridge, drive, injected)


@inline
def prepare_bridge(bridge: Record, injected: Array, step: int, trap: float) -> None:
    if bridge.is_plain:
        _inject(bridge, prepare_filter(bridge, bridge.e, trap), injected)
    else:
        _prepare_other(bridge, injected, step, trap)


@routine
def _finish_other(bridge: Record, v: Array, clock: Record, trap: float, dt: float) -> None:
    if bridge.wires == 2:
        finish_filter(bridge, single_phase.line_current(bridge, v, clock, trap), trap, dt)
    else:
        finish_filter(bridge, four_wire.line_current(bridge, v, trap), trap, dt)
        four_wire.limit_peak(bridge)


@inline
def finish_bridge(bridge: Record, v: Array, clock: Record, trap: float, dt: float) -> None:
    if bridge.wires == 3:
        i_g = through_line(bridge, bridge.drive - bus_vector(v, bridge.node))
        finish_filter(bridge, i_g, trap, dt)
    else:
        _finish_other(bridge, v, clock, trap, dt)


@inline
def on_wires(bridge: Record, vector: complex, common: float) -> tuple[float, float, float]:
    """A quantity in each phase. A single-phase unit's stands three times."""
    if bridge.wires == 2:
        return vector.real, vector.real, vector.real
    a, b, c = phases(vector)
    return a + common, b + common, c + common


@inline
def delivered_power(bridge: Record) -> float:
    """Into its line, at this instant."""
    if bridge.wires == 2:
        return float(bridge.v_c.real * bridge.i_g.real)
    of_vector = 1.5 * (bridge.v_c * bridge.i_g.conjugate()).real
    return float(of_vector + 3.0 * bridge.zero.v_c * bridge.zero.i_g)
