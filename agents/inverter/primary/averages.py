"""The means over the last cycle that an agent reports, so that ripple does not alias.

They are taken from points that divide the cycle evenly. A cycle is seldom a whole number of
samples, so each point is interpolated from the two samples around it.
"""

import cmath
import math
from typing import Any

from kappagrid.compiler.cycle import POINTS
from kappagrid.compiler.tracing.actions import floor
from kappagrid.maths import dq, maximum, where

_TURN = cmath.exp(-2j * math.tau / POINTS)
"""How far the negative sequence turns in a law's frame, from one point to the next."""


def reported_slip(m: Any) -> Any:
    return where(m.running, m.delta_omega, m.restart.last_delta_omega)


def _sampled(m: Any) -> dict[str, Any]:
    return {
        "current": m.i_g,
        "power": 1.5 * (m.v_c * m.i_g.conjugate()),
        "voltage": abs(m.v_c),
        "delta_omega": reported_slip(m),
        "v_c": m.v_c,
    }


def mean_of(m: Any, name: str) -> Any:
    return sum(m.averages.points[k][name] for k in range(POINTS)) * (1 / POINTS)


def fill(m: Any) -> None:
    """Take the last cycle to have been like this sample."""
    averages = m.averages
    averages.before, averages.fraction, averages.is_stale = m.step, 0.0, False
    for name, value in _sampled(m).items():
        for values in (averages.mean, *(averages.points[k] for k in range(POINTS))):
            values[name] = value


def open_point(m: Any) -> None:
    """Keep the share that the sample before a point has in it."""
    m.only_if(m.step >= m.averages.before)
    for name, value in _sampled(m).items():
        m.averages.pending[name] = (1 - m.averages.fraction) * value


def close_point(m: Any) -> None:
    """Add the share of the sample after a point, drop the oldest point, and place the next."""
    averages, points = m.averages, m.averages.points
    m.only_if(m.step > averages.before)
    for name, value in _sampled(m).items():
        for k in range(POINTS - 1):
            points[k][name] = points[k + 1][name]
        points[POINTS - 1][name] = averages.pending[name] + averages.fraction * value
    ahead = averages.fraction + m.agent.spacing
    averages.before = maximum(averages.before + floor(ahead), m.step)
    averages.fraction, averages.is_stale = ahead - floor(ahead), True


def update_mean(m: Any) -> None:
    """The vectors' product has the negative sequence's Q with the wrong sign, which is turned."""
    averages = m.averages
    m.only_if(averages.is_stale)
    for name in _sampled(m):
        averages.mean[name] = mean_of(m, name)
    v_negative = i_negative = 0j
    for k in range(POINTS):
        v_negative = _TURN * v_negative + averages.points[k].v_c
        i_negative = _TURN * i_negative + averages.points[k].current
    averages.mean.power -= dq(0.0, 3 / POINTS**2 * (v_negative * i_negative.conjugate()).imag)
    averages.is_stale = False
