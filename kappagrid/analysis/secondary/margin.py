"""The `communication.delay` at which the closed loop's poles first cross the imaginary axis."""

import math
from dataclasses import dataclass

import numpy as np

from kappagrid.compiler.jit import Array
from kappagrid.model.linear.secondary.links import Links, loop_delay
from kappagrid.model.linear.secondary.loop import Loop
from kappagrid.model.linear.secondary.refusal import NotIncluded

_REACH = 3.0, 100.0
"""In s: the least and the most to which the search goes."""
_TICKS_TIMES_INVERTERS = 4096
"""Bounds the work: each policy has to rest for as many ticks as a message takes."""
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class DelayMargin:
    """How much delay the secondary loop can have, from its poles."""

    loop_delay: float | None
    """The delay around the whole loop at which it becomes unstable, in s. None means that it is
    stable at every delay that was searched, and 0 that it is unstable with no delay."""
    link_delay: float | None
    """The longest stable one-way `communication.delay`. None means that no limit was found."""
    frequency: float | None
    """The frequency of the oscillation that then sets in, in Hz."""
    searched: float = 0.0
    """The longest one-way delay that was tried, in s."""


def delay_margin(loop: Loop) -> DelayMargin:
    scenario, period = loop.scenario, loop.scenario.secondary.period

    def poles(delay: float) -> Array:
        return loop.poles_with(Links(scenario, loop.at, delay), approximate=True)

    def is_stable(delay: float) -> bool:
        return not (poles(delay).real > 0).any()

    def hertz(pole: complex) -> float:
        return float(abs(pole.imag)) / math.tau

    if not is_stable(0.0):
        return DelayMargin(0.0, 0.0, hertz(poles(0.0)[0]))
    ticks = _TICKS_TIMES_INVERTERS / (len(scenario.inverters) + len(loop.probes) - 1)
    reach = float(np.clip(period * ticks, *_REACH))
    low, high = 0.0, min(period, reach)
    try:
        while is_stable(high):
            if high >= reach:
                return DelayMargin(None, None, None, high)
            low, high = high, min(2 * high, reach)
        searched = high
        while high - low > max(_TOLERANCE * high, scenario.sample_period):
            middle = (low + high) / 2
            low, high = (middle, high) if is_stable(middle) else (low, middle)
    except NotIncluded:
        return DelayMargin(None, None, None, low)

    # Where a message misses a tick the loop's delay jumps, and the crossing lies within the jump.
    after = poles(high)[0]
    before = min(poles(low), key=lambda pole: abs(pole - after), default=after)
    share = 1.0 if before == after else before.real / (before.real - after.real)
    shorter, longer = (loop_delay(scenario, delay, loop.has_central) for delay in (low, high))
    return DelayMargin(
        float(shorter + share * (longer - shorter)),
        round(low, 9),
        hertz(before + share * (after - before)),
        searched,
    )
