"""A two-level bridge under sine-triangle PWM. `kernel/dead_time.py` follows its diodes.

A step gets each leg's mean voltage over that step. So the volt-seconds are exact wherever an edge
falls, and with them the ripple of the current at the ends of the steps. Times are in periods of
the carrier, and a leg's voltage is against the DC link's midpoint.
"""

from collections.abc import Sequence
from typing import Any

from kappagrid.blocks.frames import phases, space_vector
from kappagrid.compiler.tracing.signals import operation
from kappagrid.maths import clip, dq, maximum, minimum, where

from ..kernel.state import Bridge
from .kind import Kind


def _on_legs(kind: Kind, vector: Any, common: Any) -> list[list[Any]]:
    """[axis, leg]. A full bridge has two legs with opposite values.

    Its emulated axis switches too. Else it would hide the real one's errors from the law.
    """
    if kind.wires == 2:
        return [[level, -level] for level in (vector.real, vector.imag)]
    return [[level + common * (kind.wires == 4) for level in phases(vector)]]


def _duties(bridge: Bridge, kind: Kind) -> list[list[Any]]:
    top = bridge.half_dc * bridge.reach
    per_volt = where(top > 0.0, 0.5 / top, 0.0)
    return [
        [clip(0.5 + per_volt * wanted, 0.0, 1.0) for wanted in legs]
        for legs in _on_legs(kind, bridge.e, 0.0)
    ]


def _rail(bridge: Bridge, kind: Kind) -> Any:
    """A full bridge reaches from rail to rail."""
    return (0.5 if kind.wires == 2 else 1.0) * bridge.half_dc * bridge.reach


def _carrier(bridge: Bridge, step: Any) -> Any:
    """Where in its period this step begins."""
    periods = step * bridge.modulator.per_step
    return periods - operation("floor", periods)


def _mean_of_pulse(duty: Any, begin: Any, span: Any) -> Any:
    """Between -1 and 1. A step may reach into the next period."""
    rise, fall, end = 0.5 - 0.5 * duty, 0.5 + 0.5 * duty, begin + span
    high = maximum(minimum(end, fall) - maximum(begin, rise), 0.0)
    high += maximum(minimum(end - 1.0, fall) - rise, 0.0)
    return 2.0 / span * high - 1.0


def hand_to_diodes(bridge: Bridge, kind: Kind, shared: Any, step: Any) -> None:
    """Write into the `shared` modulator how this step begins."""
    zero, share = bridge.zero, 0.5 if kind.wires == 2 else 1.0
    far_end = share * (bridge.v_c + bridge.r_filter * bridge.i_l)
    shared.begin, shared.rail = _carrier(bridge, step), _rail(bridge, kind)
    for name, axes in (
        ("duty", _duties(bridge, kind)),
        ("current", _on_legs(kind, bridge.i_l, zero.i_l)),
        ("behind", _on_legs(kind, far_end, zero.v_c + zero.r_filter * zero.i_l)),
    ):
        for axis, legs in enumerate(axes):
            for p, value in enumerate(legs):
                shared.axes[axis][name][p] = value


def switched(bridge: Bridge, kind: Kind, shared: Any, step: Any) -> tuple[Any, Any]:
    """The bridge's voltage in this step: its vector, and what is common to the three legs."""
    begin, span, rail = _carrier(bridge, step), bridge.modulator.per_step, _rail(bridge, kind)
    means: Sequence[Any] = [
        [rail * _mean_of_pulse(duty, begin, span) for duty in legs]
        for legs in _duties(bridge, kind)
    ]
    if kind.has_dead_time:
        means = [shared.axes[axis].mean for axis in range(len(means))]
    if kind.wires == 2:
        return dq(*(legs[0] - legs[1] for legs in means)), 0.0
    a, b, c = (means[0][p] for p in range(3))
    return space_vector(a, b, c), (a + b + c) * (1.0 / 3.0)
