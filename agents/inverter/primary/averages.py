"""The means over the last cycle that an agent reports, so that ripple does not alias."""

import cmath
import math
from typing import Annotated

from kappagrid import cycle
from kappagrid.cycle import POINTS
from kappagrid.jit import Complexes, Record, Records, inline, routine
from kappagrid.vectors import abs2, scale

_TURN = cmath.exp(-2j * math.tau / POINTS)
"""How far the negative sequence turns in a law's frame, from one point to the next."""


class Values(Record):
    current: complex
    power: complex
    voltage: float
    delta_omega: float


class Averages(Record):
    sampler: cycle.Sampler
    pending: Values
    mean: Values
    points: Annotated[Records[Values], POINTS]
    pending_v_c: complex
    v_c: Annotated[Complexes, POINTS]


@inline
def _clear(values: Values) -> None:
    values.current = values.power = 0.0j
    values.voltage = values.delta_omega = 0.0


@inline
def _add_sample(values: Values, weight: float, v_c: complex, i_g: complex, slip: float) -> None:
    values.current += scale(weight, i_g)
    values.power += scale(1.5 * weight, v_c * i_g.conjugate())
    values.voltage += weight * math.sqrt(abs2(v_c))
    values.delta_omega += weight * slip


@inline
def _add(values: Values, weight: float, other: Values) -> None:
    values.current += scale(weight, other.current)
    values.power += scale(weight, other.power)
    values.voltage += weight * other.voltage
    values.delta_omega += weight * other.delta_omega


@routine
def begin(averages: Averages, step: int, v_c: complex, i_g: complex, slip: float) -> None:
    """Take the last cycle to have been like this sample."""
    cycle.start_at(averages.sampler, step)
    _clear(averages.pending)
    _clear(averages.mean)
    averages.pending_v_c = 0.0j
    _add_sample(averages.mean, 1.0, v_c, i_g, slip)
    for k in range(POINTS):
        _clear(averages.points[k])
        _add(averages.points[k], 1.0, averages.mean)
        averages.v_c[k] = v_c


@inline
def take(averages: Averages, step: int, v_c: complex, i_g: complex, slip: float) -> None:
    sampler = averages.sampler
    while step >= sampler.due:
        weight = cycle.weight(sampler, step)
        _add_sample(averages.pending, weight, v_c, i_g, slip)
        averages.pending_v_c += scale(weight, v_c)
        if cycle.is_complete(sampler, step):
            point = averages.points[sampler.count % POINTS]
            _clear(point)
            _add(point, 1.0, averages.pending)
            _clear(averages.pending)
            averages.v_c[sampler.count % POINTS], averages.pending_v_c = averages.pending_v_c, 0.0j
        cycle.move_on(sampler, step)


@inline
def update_mean(averages: Averages) -> None:
    """The vectors' product has the negative sequence's Q with the wrong sign, which is turned."""
    _clear(averages.mean)
    v_negative = i_negative = 0.0j
    for k in range(POINTS):
        _add(averages.mean, 1.0 / POINTS, averages.points[k])
        v_negative = _TURN * v_negative + averages.v_c[k]
        i_negative = _TURN * i_negative + averages.points[k].current
    averages.mean.power -= complex(
        0.0, 3.0 / POINTS**2 * (v_negative * i_negative.conjugate()).imag
    )
